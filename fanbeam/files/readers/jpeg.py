"""JPEG pictures, as cameras save them."""

from pathlib import Path

import numpy as np
from PIL import ExifTags, JpegImagePlugin

from fanbeam.errors import FanbeamError
from fanbeam.files.levels import UNSTATED, Coding, of_exif, of_profile
from fanbeam.files.stored import Array, check_picture_size, reading


def read_jpeg(path: Path) -> tuple[Array, Coding]:
    """The luma, which a JPEG keeps at full resolution, and which a screen's tint only scales."""
    with reading(path), JpegImagePlugin.JpegImageFile(path) as picture:
        check_picture_size(path, picture.size[::-1])
        if picture.mode == "CMYK":
            raise FanbeamError(f"{path} holds inks for printing; save it in grey or in RGB")
        if "icc_profile" in picture.info:
            coding = of_profile(picture.info["icc_profile"])
        else:
            exif = picture.getexif().get_ifd(ExifTags.IFD.Exif)
            gamma = float(exif.get(ExifTags.Base.Gamma, 0))
            coding = of_exif(exif.get(ExifTags.Base.ColorSpace), gamma) or Coding(UNSTATED)
        picture.draft("L", None)
        return np.asarray(picture.convert("L")), coding
