"""The .log of Bruker's SkyScan."""

import re

from fanbeam.common import checks
from fanbeam.errors import FanbeamError
from fanbeam.files.scanners.description import Description
from fanbeam.files.scanners.ini import Ini
from fanbeam.files.unsupported import HELIX

_NEAR, _FAR = "Object to Source (mm)", "Camera to Source (mm)"
_CAMERA_PIXEL, _BINNING = "Camera Pixel Size (um)", "Camera binning"
_IMAGE_PIXEL, _STEP, _PLANE = "Image Pixel Size (um)", "Rotation Step (deg)", "Optical Axis (line)"


def read_skyscan(text: str, scan: Description) -> None:
    ini = Ini(scan.path, text)
    trajectory = ini.text("Scanning Trajectory")
    if re.search("spiral|heli", trajectory, re.IGNORECASE):
        raise FanbeamError(f"Scanning Trajectory = {trajectory} in {scan.path} describes {HELIX}")
    near, far, rows = ini.length(_NEAR), ini.length(_FAR), ini.count("Number of Rows")
    scan.settings["length_unit"] = "mm"
    scan.take("source_to_center", near, _NEAR)
    scan.take("source_to_detector", far, _FAR)
    _take_pitches(ini, scan, far / near)
    scan.take("rows", rows, "Number of Rows")
    scan.take("elements", ini.count("Number of Columns"), "Number of Columns")
    scan.take("views", ini.count("Number of Files"), "Number of Files")
    if (line := ini.number(_PLANE)) is not None and rows:
        scan.take("center_row_offset", line - (rows - 1) / 2, f"{_PLANE} counted from the top")
    else:
        scan.leave(_PLANE, line)
    sign = -1 if ini.text("Rotation Direction").lower() == "cw" else 1
    start, step = ini.number("Scanning Start Angle") or 0, ini.needed(_STEP)
    scan.take("angles", {"start": sign * start, "step": sign * step}, _STEP)
    for name in ("Image Rotation", "Postalignment", "CameraXYRatio", "Number of connected scans"):
        scan.leave(name, ini.number(name))
    level = ini.number("Reference Intensity")
    if level and ini.text("Flat Field Correction").lower() != "off":
        scan.open_beam = "Reference Intensity", level
    # Some versions count a file that is no view.
    scan.prefix, scan.spare_views = ini.text("Filename Prefix"), (-1, 1)


def _take_pitches(ini: Ini, scan: Description, magnification: float) -> None:
    binning = re.fullmatch(r"([1-9]\d?)(?:\s*[x×*]\s*([1-9]\d?))?", ini.text(_BINNING).lower())
    at_axis = ini.number(_IMAGE_PIXEL)
    if at_axis and not (binning and ini.number(_CAMERA_PIXEL)):
        for key in ("detector_pitch", "row_pitch"):
            scan.take(key, at_axis * magnification / 1000, f"{_IMAGE_PIXEL} × the magnification")
        return
    pixel = ini.length(_CAMERA_PIXEL)
    if binning is None:
        raise FanbeamError(
            f"{scan.path} does not say how the camera was binned; add a line such as {_BINNING}=2x2"
        )
    across, down = int(binning[1]), int(binning[2] or binning[1])
    scan.take("detector_pitch", pixel * across / 1000, f"{_CAMERA_PIXEL} × {across}")
    scan.take("row_pitch", pixel * down / 1000, f"{_CAMERA_PIXEL} × {down}")
    ratio = (at_axis or 0) * magnification / (pixel * across)
    if ratio and abs(ratio - 1) > 0.02 and "detector_pitch" not in scan.stated:
        checks.warn(
            f"{_IMAGE_PIXEL} in {scan.path} makes the pitch {ratio:.3g} times what was taken from "
            f"{_CAMERA_PIXEL}; if that is right, give detector_pitch and row_pitch in "
            f"{scan.amendment}"
        )
