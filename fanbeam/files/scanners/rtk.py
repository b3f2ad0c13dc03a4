"""The XML of the Reconstruction Toolkit's circular geometry.

RTK's rows rise along its axis, and ours fall. The pictures are taken as they are, so our z is
minus its y, and the slices come in the order of its own volumes.
"""

import math
from xml.etree import ElementTree

import numpy as np

from fanbeam.common import checks
from fanbeam.common.arrays import Floats
from fanbeam.errors import FanbeamError
from fanbeam.files.offsets import one_or_each
from fanbeam.files.scanners.description import Description
from fanbeam.files.unsupported import CURVED, HELIX

_NEAR, _FAR = "SourceToIsocenterDistance", "SourceToDetectorDistance"
_STEADY = 1e-3
"""The share by which a distance may vary."""
_HARMLESS, _MOST_WOBBLE = 0.25, 8
"""How many rows the detector may stray from its mean height without a warning, and at all."""
_CENTRED = "for pictures centred on the origin"


def read_rtk(text: str, scan: Description) -> None:
    views = _Views(text, scan)
    if views.values("RadiusCylindricalDetector").any():
        raise FanbeamError(f"RadiusCylindricalDetector in {scan.path} describes {CURVED}")
    if views.values("SourceToDetectorDistance", needed=True).max() == 0:
        raise FanbeamError(
            f'{scan.path} describes parallel rays; write a scan file with detector = "parallel"'
        )
    tilts = _signed(views.values("OutOfPlaneAngle"))
    scan.leave_tilt("OutOfPlaneAngle", tilts[np.argmax(np.abs(tilts))])
    near, far = (views.distance(name) for name in (_NEAR, _FAR))
    aside, above = views.values("SourceOffsetX"), views.values("SourceOffsetY")
    if np.ptp(above) > _STEADY * near:
        raise FanbeamError(f"the changing SourceOffsetY in {scan.path} describes {HELIX}")
    rolls = _signed(views.values("InPlaneAngle"))
    views.check_steady("SourceOffsetX", aside, _STEADY * near)
    views.check_steady("InPlaneAngle", rolls, 0.1)

    scan.has_known_signs = True
    scan.take("source_to_center", near, _NEAR)
    scan.take("source_to_detector", far, _FAR)
    roll = math.radians(rolls.mean())
    shift = float(above.mean() * math.sin(roll) - aside.mean() * math.cos(roll))
    gantry = np.unwrap(views.values("GantryAngle", needed=True), period=360)
    scan.take("angles", gantry - math.degrees(math.atan2(shift, near)), "GantryAngle")
    if shift:
        scan.take("axis_shift", shift, "SourceOffsetX")
    if roll:
        scan.take("detector_roll", -math.degrees(roll), "InPlaneAngle")
    pitch, row_pitch = _pitches(scan)
    scan.settings["row_pitch"] = row_pitch
    elements = (aside - views.values("ProjectionOffsetX")) / pitch
    if elements.any():
        scan.take("center_offset", one_or_each(elements), f"ProjectionOffsetX, {_CENTRED}")
    _take_row_offset(scan, (above - views.values("ProjectionOffsetY")) / row_pitch)


class _Views:
    def __init__(self, text: str, scan: Description) -> None:
        self._path = scan.path
        if "<!ENTITY" in text:
            raise FanbeamError(f"{scan.path} declares entities, which RTK never does; remove them")
        try:
            root = ElementTree.fromstring(text.strip())
        except ElementTree.ParseError as error:
            raise FanbeamError(
                f"{scan.path} is not complete XML ({error}); check whether it is cut off"
            ) from None
        if _name(root) != "rtkthreedcirculargeometry":
            raise FanbeamError(
                f"{scan.path} is XML, but not RTK's geometry; give that, a Nikon .xtekct, a "
                "SkyScan .log, a Phoenix .pca or a scan file"
            )
        # As in RTK, a value holds until another one is given.
        current: dict[str, str] = {}
        self._views = []
        for part in root:
            is_view = _name(part) == "projection"
            current |= {_name(item): item.text or "" for item in (part if is_view else [part])}
            if is_view:
                self._views.append(dict(current))
        if not self._views:
            raise FanbeamError(f"{scan.path} lists no Projection; write it again with its views")

    def values(self, name: str, *, needed: bool = False) -> Floats:
        """One for each view."""
        numbers = []
        for view in self._views:
            if needed and name.lower() not in view:
                raise FanbeamError(f"{self._path} gives no {name}; write it again with RTK")
            text = view.get(name.lower(), "0").strip()
            try:
                numbers.append(float(text))
            except ValueError:
                raise FanbeamError(
                    f"{name} in {self._path} is {text[:40]!r}; write one number, with a point "
                    "before any decimals"
                ) from None
        return checks.number_list(numbers, f"{name} in {self._path}")

    def distance(self, name: str) -> float:
        values = self.values(name, needed=True)
        self.check_steady(name, values, _STEADY * abs(values.mean()))
        return checks.positive(np.median(values), f"{name} in {self._path}")

    def check_steady(self, name: str, values: Floats, slack: float) -> None:
        if np.ptp(values) > slack:
            raise FanbeamError(
                f"{name} in {self._path} changes from view to view, from {values.min():.6g} to "
                f"{values.max():.6g}; fanbeam needs a source and a panel that turn as one, on a "
                "circle"
            )


def _name(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2].lower()


def _signed(degrees: Floats) -> Floats:
    """RTK writes −1° as 359°."""
    return degrees - 360 * np.round(degrees / 360)


def _pitches(scan: Description) -> tuple[float, float]:
    if "detector_pitch" not in scan.stated:
        raise FanbeamError(
            f"{scan.path} is RTK's geometry, which does not hold the size of a pixel; give instead "
            f"{scan.amendment} and a line such as detector_pitch = 0.388"
        )
    pitch = checks.positive(scan.stated["detector_pitch"], "detector_pitch")
    return pitch, checks.positive(scan.stated.get("row_pitch", pitch), "row_pitch")


def _take_row_offset(scan: Description, rows: Floats) -> None:
    strays = float(np.abs(rows - rows.mean()).max())
    moves = f"ProjectionOffsetY in {scan.path} strays up to {strays:.3g} pixels from its mean"
    if strays > _MOST_WOBBLE:
        raise FanbeamError(
            f"{moves}, and fanbeam takes one height for all views; shift the pictures into line, "
            "and write a scan file for those"
        )
    if strays > _HARMLESS:
        checks.warn(f"{moves}, which was taken for all views; that blurs the volume by as much")
    if rows.any():
        scan.take("center_row_offset", float(rows.mean()), f"ProjectionOffsetY, {_CENTRED}")
