"""Scans that cannot be reconstructed, as the end of a message that says what describes one."""

HELIX = "a helix, which fanbeam cannot reconstruct; give a scan whose source stays in one plane"
TILTED = (
    "a tilted orbit or panel, which fanbeam cannot reconstruct; it needs a panel that is parallel "
    "to the axis, and takes a turn within the panel's own plane as detector_roll"
)
CURVED = "a curved panel, which fanbeam cannot reconstruct; resample the pictures onto a flat one"
