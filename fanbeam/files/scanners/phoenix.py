"""The .pca of Waygate's Phoenix."""

from fanbeam.errors import FanbeamError
from fanbeam.files.scanners.description import Description
from fanbeam.files.scanners.ini import Ini
from fanbeam.files.unsupported import HELIX


def read_phoenix(text: str, scan: Description) -> None:
    ini = Ini(scan.path, text)
    if ini.is_on("Helixscan/Active"):
        raise FanbeamError(f"[Helixscan] in {scan.path} describes {HELIX}")
    scan.leave_tilt("Tilt", ini.number("Geometry/Tilt"))
    near, far = ini.length("FOD"), ini.length("FDD")
    scan.settings["length_unit"] = "mm"
    scan.take("source_to_center", near, "FOD")
    scan.take("source_to_detector", far, "FDD")
    upright = "VoxelSizeY" if ini.number("VoxelSizeY") else "VoxelSizeX"
    for key, name in (("detector_pitch", "VoxelSizeX"), ("row_pitch", upright)):
        scan.take(key, ini.length(name) * far / near, f"{name} × FDD / FOD")
    ini.needed("CT/NumberImages")
    views, rows = ini.count("CT/NumberImages") or 1, ini.count("Image/DimY")
    scan.take("rows", rows, "DimY")
    scan.take("elements", ini.count("Image/DimX"), "DimX")
    scan.take("views", views, "NumberImages")
    step = ini.needed("CT/RotationSector") / views
    scan.take("angles", {"start": 0, "step": step}, "RotationSector / NumberImages")
    for name in ("cx", "CalibValue", "DetectorRot"):
        scan.leave(name, ini.number(f"Geometry/{name}"))
    if (line := ini.number("Geometry/cy")) and rows:
        scan.leave_row_offset("cy", line, line - (rows - 1) / 2)
    scan.leave("BHC_Param", ini.number("BHC_Param"))
    if level := ini.number("FreeRay"):
        scan.open_beam = "FreeRay", level
    scan.spare_views = (1,)
