"""The core as an accelerator: an AXI4 master that turns sinograms in memory into images there."""
