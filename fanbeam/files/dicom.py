"""Writing images as DICOM CT: Hounsfield units in 16 bits, one file for each slice."""

import datetime
import glob
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from fanbeam.common.arrays import Floats
from fanbeam.common.checks import warn
from fanbeam.errors import FanbeamError

_LARGEST = 2**15 - 1
_MAKER = "fanbeam"
# What a CT image must have, even if nothing is known of it.
_UNKNOWN = (
    "PatientName", "PatientID", "PatientBirthDate", "PatientSex", "ReferringPhysicianName",
    "StudyID", "AccessionNumber", "PatientPosition", "PositionReferenceIndicator", "Manufacturer",
    "SliceThickness", "KVP", "AcquisitionNumber", "Laterality",
)  # fmt: skip


def check_can_write() -> None:
    try:
        import pydicom  # noqa: F401
    except ImportError:
        raise FanbeamError(
            'writing DICOM needs an extra: pip install ".[dicom]" in the checkout'
        ) from None


@contextmanager
def replacing_series(name: Path, paths: Sequence[Path]) -> Iterator[None]:
    """Once the block has written `paths` for the output `name`, the rest of the old series goes.

    Only files of the very series whose first slice was replaced are removed. Others that are
    named like it draw a warning.
    """
    like = re.compile(rf"{re.escape(name.stem)}(_\d{{4,}})?{re.escape(name.suffix)}")
    beside = name.parent.glob(f"{glob.escape(name.stem)}*")
    named = [path for path in beside if like.fullmatch(path.name)]
    old = _series_of(paths[0]) if paths[0] != name else None
    others = sorted({*named} - {*paths})
    stale = {path for path in others if old and path != name and _series_of(path) == old}
    yield
    for path in stale:
        with suppress(OSError):
            path.unlink()
    if left := [path for path in others if path.exists()]:
        warn(
            f"{len(left)} older file{'s' * (len(left) > 1)} named like {left[0]} remain"
            f"{'s' * (len(left) == 1)} beside this series; remove what is no longer wanted"
        )


def _series_of(path: Path) -> str | None:
    """The series' identifier, if fanbeam wrote the file."""
    import pydicom

    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        image = pydicom.dcmread(path, stop_before_pixels=True) if path.is_file() else None
        if image and image.ManufacturerModelName == _MAKER:
            return str(image.SeriesInstanceUID)
    return None


class Series:
    """The slices of one reconstruction. Lengths are in millimetres.

    With the `heights` of a volume's slices, DICOM's x, y and z are the scan's own.
    """

    def __init__(
        self,
        pixel_size: float,
        center: tuple[float, float],
        spacing: float,
        heights: Sequence[float] | None = None,
    ) -> None:
        from pydicom.uid import generate_uid

        self._pixel_size, self._center, self._spacing = pixel_size, center, spacing
        self._heights = heights
        # DICOM's y usually runs down the image. With z up, that would mirror a volume.
        self._y_down = 1 if heights is None else -1
        now = datetime.datetime.now()
        self._shared: dict[str, Any] = dict.fromkeys(_UNKNOWN) | {
            "StudyInstanceUID": generate_uid(None),
            "SeriesInstanceUID": generate_uid(None),
            "FrameOfReferenceUID": generate_uid(None),
            "StudyDate": f"{now:%Y%m%d}",
            "StudyTime": f"{now:%H%M%S}",
            "Modality": "CT",
            "SeriesNumber": 1,
            "ManufacturerModelName": _MAKER,
            "ImageType": ["DERIVED", "SECONDARY", "AXIAL"],
            "ImageOrientationPatient": [1, 0, 0, 0, self._y_down, 0],
            "PixelSpacing": [_decimal(pixel_size)] * 2,
            "RescaleIntercept": 0,
            "RescaleType": "HU",
        }

    def state_spacing(self, between_slices: float) -> None:
        self._shared["SliceThickness"] = _decimal(self._spacing)
        self._shared["SpacingBetweenSlices"] = _decimal(between_slices)

    def write(
        self, path: Path, number: int, hounsfield: Floats, window: tuple[float, float] | None
    ) -> None:
        from pydicom import Dataset
        from pydicom.dataset import FileMetaDataset
        from pydicom.uid import CTImageStorage, ExplicitVRLittleEndian, generate_uid

        image = Dataset()
        image.file_meta = FileMetaDataset()
        image.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        for keyword, value in self._shared.items():
            setattr(image, keyword, value)
        image.SOPClassUID, image.InstanceNumber = CTImageStorage, number + 1
        # DICOM places the first pixel's centre.
        half = (len(hounsfield) - 1) / 2 * self._pixel_size
        z = number * self._spacing if self._heights is None else self._heights[number]
        corner = self._center[0] - half, -self._y_down * (self._center[1] + half), z
        image.ImagePositionPatient = list(map(_decimal, corner))
        if window is not None:
            image.WindowCenter = _decimal(sum(window) / 2)
            image.WindowWidth = _decimal(max(window[1] - window[0], 1))
        # Metal can pass 32 767 HU, and then a stored unit stands for several.
        slope = _decimal(max(1, np.ceil(np.abs(hounsfield).max() / _LARGEST * (1 + 1e-8))))
        image.RescaleSlope = slope
        pixels = np.rint(hounsfield / float(slope)).astype("<i2")
        image.set_pixel_data(pixels, "MONOCHROME2", 16, generate_instance_uid=False)
        image.SOPInstanceUID = generate_uid(None)
        image.save_as(path, enforce_file_format=True)


def _decimal(value: float) -> str:
    """Within the 16 characters that DICOM allows a number."""
    return f"{value:.9g}"
