"""The keys of a scan file as one checked value, and the rays that they describe."""

import dataclasses
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fanbeam.common import checks, limits
from fanbeam.common.arrays import Floats
from fanbeam.errors import FanbeamError
from fanbeam.files.angles import read_angles
from fanbeam.files.astra import settings_from_astra
from fanbeam.files.raw_layout import RawLayout, checked_layout
from fanbeam.files.scan_file import read_scan_keys
from fanbeam.files.settings import check_keys, require_keys
from fanbeam.geometry import Geometry
from fanbeam.geometry.cone import Cone
from fanbeam.geometry.coverage import TURN, coverage_of
from fanbeam.scan import rules, values


@dataclass(frozen=True, kw_only=True)
class Scan:
    """The keys of a scan file. Lengths share one unit, and angles are in degrees.

    `angles` is one angle for each view, or `{"start": ..., "step": ...}`. A "custom" detector
    has `ray_angles` in place of a pitch and an offset; a "parallel" one needs no distances,
    and may have `ray_distances` in their place.
    `center_offset` is a number, or one for each view in a list or a file, kept as a tuple.
    `axis_shift` is how far the axis lies beside the ray that meets the detector at right angles;
    `source_to_center` is measured along that ray.
    `row_pitch` makes the scan of a flat detector a cone. The source's plane then lies
    `center_row_offset` rows from the detector's middle, towards the last row, and `center_offset`
    holds in that plane. `detector_roll` is positive if the axis's image leans towards the last
    element at row 0. `stack = "fans"` says instead that each slice was scanned on its own.
    `length_unit` labels outputs, and says what Hounsfield units take water to be.
    `views`, `rows` and `elements` are only needed where there are no data to count them in.
    """

    detector: str
    source_to_center: float | None = None
    source_to_detector: float | None = None
    detector_pitch: float | None = None
    center_offset: float | Any = 0.0
    axis_shift: float = 0.0
    row_pitch: float | None = None
    center_row_offset: float = 0.0
    detector_roll: float = 0.0
    stack: str | None = None
    angles: Sequence[float] | Floats | Mapping[str, float]
    ray_angles: Sequence[float] | Floats | None = None
    ray_distances: Sequence[float] | Floats | None = None
    length_unit: str | None = None
    views: int | None = None
    rows: int | None = None
    elements: int | None = None
    raw: RawLayout | Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        def keep(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        keep("detector", values.checked_detector(self.detector))
        keep("center_offset", values.checked_offsets(self.center_offset))
        for name in ("axis_shift", "center_row_offset", "detector_roll"):
            keep(name, checks.number(getattr(self, name), name))
        keep("angles", values.checked_angles(self.angles))
        for name in (*rules.LENGTHS, "row_pitch"):
            if getattr(self, name) is not None:
                keep(name, checks.positive(getattr(self, name), name))
        for name, most in (
            ("views", limits.MOST_VIEWS),
            ("rows", limits.MOST_SLICES),
            ("elements", limits.MOST_ELEMENTS),
        ):
            if getattr(self, name) is not None:
                keep(name, checks.whole(getattr(self, name), name, 1, most))
        if self.ray_angles is not None:
            keep("ray_angles", values.checked_ray_angles(self.ray_angles))
        if self.ray_distances is not None:
            keep("ray_distances", values.checked_ray_distances(self.ray_distances))
        if self.raw is not None:
            keep("raw", checked_layout(self.raw, SCAN_KEYS))
        if self.length_unit is not None:
            keep("length_unit", values.checked_unit(self.length_unit))
        if self.stack is not None:
            keep("stack", values.checked_stack(self.stack))
        rules.check_detector(vars(self))
        rules.check_cone(vars(self))
        self._check_counts(self.views, self.elements, "the scan says")
        self._check_counts(self._listed_shape[0], None, "the angles make")

    def __hash__(self) -> int:
        return hash(self.to_toml())

    @staticmethod
    def load(path: str | PathLike[str]) -> "Scan":
        """The scan in a scan file, or in a Nikon, SkyScan or Phoenix scanner's own file.

        A scan file's `angles` and `center_offset` may name files beside it, and its `base` a
        scanner's file or RTK's.
        """
        keys = read_scan_keys(path, {})
        if isinstance(keys.settings.get("angles"), Path):
            keys.settings["angles"] = read_angles(keys.settings["angles"])
        scan = scan_from_table(keys.settings, str(path))
        if keys.scanner:
            keys.scanner.warn_of_signs()
        return scan

    @staticmethod
    def from_astra(geometry: Mapping[str, Any]) -> "Scan":
        """The scan of an ASTRA "fanflat", "parallel" or "cone" geometry, or of its "_vec" form."""
        return scan_from_table(settings_from_astra(geometry), "the ASTRA geometry")

    @property
    def shape(self) -> tuple[int | None, int | None]:
        """Views and elements, as far as the scan itself says."""
        views, elements = self.stated_shape
        if isinstance(self.raw, RawLayout):
            *slices, rows, columns = self.raw.shape
            # The shape may be that of one frame in a folder, which says nothing of the views.
            stored_views = next(iter(slices), None) if self.row_pitch or rows == 1 else rows
            return views or stored_views, elements or columns
        return views, elements

    def geometry(self, views: int, elements: int) -> Geometry:
        """The rays of a sinogram of this shape."""
        limits.check_sinogram_shape(views, elements)
        self._check_counts(views, elements, "the sinogram has")
        degrees = self.view_angles(views)
        values.check_degrees(degrees)
        angles = np.radians(degrees)
        rays = None if self.ray_angles is None else np.radians(self.ray_angles)
        if rays is not None and rays[0] > rays[-1]:
            raise FanbeamError(
                "ray_angles fall, which only `fanbeam reconstruct` and `fanbeam inspect` take; "
                "list them rising here"
            )
        # Parallel rays repeat after half a turn, so each direction stands for two.
        period = np.pi if self.detector == "parallel" else TURN
        distance = 1.0 if self.detector == "parallel" else self.source_to_detector or 1.0
        aside = 0.0 if self.detector == "parallel" else self.axis_shift
        geometry = Geometry(
            detector=self.detector,
            elements=elements,
            angles=angles,
            view_weights=coverage_of(angles, period).view_weights * (TURN / period),
            source_to_center=math.hypot(self.source_to_center or 1.0, aside),
            step=(self.detector_pitch or 0.0) / distance,
            center_offset=self.common_offset,
            shifts=self.shifts,
            axis_shift=self.axis_shift,
            ray_angles=rays,
            ray_distances=None if self.ray_distances is None else np.array(self.ray_distances),
        )
        if not geometry.lists_rays:
            for offset in {np.min(self.center_offset), np.max(self.center_offset)}:
                rules.check_fan(dataclasses.replace(geometry, center_offset=offset))
        return geometry

    def cone(self, views: int, rows: int, elements: int) -> Cone:
        """The rays of pictures of this shape, once their roll has been undone."""
        if self.row_pitch is None or self.source_to_detector is None:
            raise FanbeamError("the scan is no cone; give it a row_pitch")
        cone = Cone(
            fan=self.geometry(views, elements),
            rows=rows,
            row_step=self.row_pitch / self.source_to_detector,
            center_row_offset=self.center_row_offset,
        )
        if self.rows not in (None, rows):
            raise FanbeamError(
                f"the pictures have {rows} rows but the scan says rows = {self.rows}; they must "
                "agree, so if the pictures were cropped or binned, give the scan as they now are"
            )
        rules.check_rows(cone)
        return cone

    def view_angles(self, views: int) -> Floats:
        """The angle of each view, in degrees."""
        if isinstance(self.angles, Mapping):
            return self.angles["start"] + self.angles["step"] * np.arange(views, dtype=float)
        return np.array(self.angles, dtype=float)

    def reversed(self) -> "Scan":
        """The same scan turning the other way: every angle with the opposite sign."""
        if isinstance(self.angles, Mapping):
            return dataclasses.replace(self, angles={k: 0 - v for k, v in self.angles.items()})
        return dataclasses.replace(self, angles=[0 - angle for angle in self.angles])

    def to_toml(self) -> str:
        """The text of a scan file that loads as this scan."""
        table = {key: getattr(self, key) for key in SCAN_KEYS if key != "raw"}
        if self.listed_rays is not None:
            del table["center_offset"]
        for key in ("axis_shift", "center_row_offset", "detector_roll"):
            if not table[key]:
                del table[key]
        lines = [f"{key} = {_toml(value)}" for key, value in table.items() if value is not None]
        if isinstance(self.raw, RawLayout):
            layout = dataclasses.asdict(self.raw)
            lines += ["", "[raw]", *(f"{key} = {_toml(value)}" for key, value in layout.items())]
        return "\n".join(lines) + "\n"

    @property
    def view_offsets(self) -> tuple[float, ...]:
        """Each view's own `center_offset`; empty if the scan has one for all."""
        return self.center_offset if isinstance(self.center_offset, tuple) else ()

    @property
    def common_offset(self) -> float:
        """The offset at which the views are lined up: within half an element of their mean.

        Views whose own offsets are whole elements apart then need no interpolation.
        """
        if not self.view_offsets:
            return self.center_offset
        mean = float(np.mean(self.view_offsets))
        nearest = min(self.view_offsets, key=lambda offset: abs(offset - mean))
        return nearest + round(mean - nearest)

    @property
    def shifts(self) -> Floats | None:
        """Each view's offset from the common one. None if they all have that one."""
        shifts = np.round(np.array(self.view_offsets) - self.common_offset, 9)
        return shifts if shifts.any() else None

    @property
    def listed_rays(self) -> Sequence[float] | Floats | None:
        """`ray_angles` or `ray_distances`, if the scan has either."""
        return self.ray_distances if self.ray_angles is None else self.ray_angles

    @property
    def stated_shape(self) -> tuple[int | None, int | None]:
        """`shape` by the scan's counts and lists alone, without that of a raw file."""
        views, elements = self._listed_shape
        return self.views or views or len(self.view_offsets) or None, self.elements or elements

    @property
    def _listed_shape(self) -> tuple[int | None, int | None]:
        return (
            None if isinstance(self.angles, Mapping) else len(self.angles),
            None if self.listed_rays is None else len(self.listed_rays),
        )

    def _check_counts(self, views: int | None, elements: int | None, source: str) -> None:
        listed_views, listed_elements = self._listed_shape
        rays_key = rules.rays_key(self.detector)
        for count, other, noun, stated, statement in (
            (views, elements, "views", listed_views, "there are {} angles"),
            (views, elements, "views", self.views, "the scan says views = {}"),
            (views, elements, "views", len(self.view_offsets) or None, "center_offset lists {}"),
            (elements, views, "elements", listed_elements, "there are {} " + rays_key),
            (elements, views, "elements", self.elements, "the scan says elements = {}"),
        ):
            if count is not None and stated not in (None, count):
                mend = "they must agree"
                if stated == other:
                    mend = "its axes look swapped, so try --transpose"
                elif statement.startswith("center_offset"):
                    mend = "give one for each view, or a single number for all"
                elif noun == "views" and stated == count + 1:
                    mend = "if the last angle only closes the circle, leave it out"
                raise FanbeamError(
                    f"{source} {count} {noun} but {statement.format(stated)}; {mend}"
                )


SCAN_KEYS = tuple(field.name for field in dataclasses.fields(Scan))


def scan_from_table(table: Mapping[str, Any], where: str) -> Scan:
    """The scan with these keys. `where` names their origin in a message."""
    check_scan_keys(table, where)
    try:
        if table.get("raw") is not None:
            checked_layout(table["raw"], SCAN_KEYS)
        require_keys(table, {"detector": '"flat"', "angles": "{ start = 0, step = 0.5 }"})
        return Scan(**table)
    except FanbeamError as error:
        raise FanbeamError(f"{where}: {error}") from None


def check_scan_keys(table: Mapping[str, Any], where: str) -> None:
    values.refuse_unsupported(table, where)
    check_keys(table, (*SCAN_KEYS, "base"), where)


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value)
