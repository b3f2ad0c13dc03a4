"""Nikon's .xtekct."""

from fanbeam.common import checks
from fanbeam.errors import FanbeamError
from fanbeam.files.scanners.description import Description
from fanbeam.files.scanners.ini import Ini
from fanbeam.files.unsupported import HELIX

_LEFT = (
    "DetectorOffsetX", "CentreOfRotationTop", "CentreOfRotationBottom", "ObjectOffsetX",
    "ObjectOffsetY", "ObjectRoll", "Scattering", "CoefX4", "CoefX3", "CoefX2", "CoefX0",
    "VoxelSizeX",
)  # fmt: skip


def read_nikon(text: str, scan: Description) -> None:
    ini = Ini(scan.path, text)
    if ini.has_section("XTekHelixCT"):
        raise FanbeamError(f"{scan.path} describes {HELIX}")
    scan.leave_tilt("ObjectTilt", ini.number("ObjectTilt"))
    scan.settings["length_unit"] = ini.text("Units") or "mm"
    scan.take("source_to_center", ini.length("SrcToObject"), "SrcToObject")
    scan.take("source_to_detector", ini.length("SrcToDetector"), "SrcToDetector")
    scan.take("detector_pitch", ini.length("DetectorPixelSizeX"), "DetectorPixelSizeX")
    if (rows := ini.count("DetectorPixelsY")) != 1:
        pitch, offset = ini.length("DetectorPixelSizeY"), ini.number("DetectorOffsetY")
        scan.take("row_pitch", pitch, "DetectorPixelSizeY")
        scan.take("rows", rows, "DetectorPixelsY")
        scan.leave_row_offset("DetectorOffsetY", offset, (offset or 0) / pitch)
    scan.take("elements", ini.count("DetectorPixelsX"), "DetectorPixelsX")
    scan.take("views", ini.count("Projections"), "Projections")
    # CIL and TIGRE both turn against the file's angles.
    angles = {"start": 0 - (ini.number("InitialAngle") or 0), "step": -ini.needed("AngularStep")}
    scan.take("angles", angles, "minus InitialAngle and AngularStep")
    for name in _LEFT:
        scan.leave(name, ini.number(name))
    if ini.is_on("AngleFile_Use") and "angles" not in scan.stated:
        checks.warn(
            f"{scan.path} asks for its angle file, and even steps were taken instead; give that "
            "file with --angles"
        )
    if level := ini.number("WhiteLevel"):
        scan.open_beam = "WhiteLevel", level
    scan.prefix = ini.text("InputName") or ini.text("Name")
    scan.spare_views = (1,)
