"""Which axis of an array is which, and its sinograms one at a time."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from fanbeam import checks, limits
from fanbeam.errors import FanbeamError
from fanbeam.files.stored import Array, StoredArray, shape_text
from fanbeam.scan import Scan

Axes = tuple[str, ...]

SINOGRAMS: Axes = ("slices", "views", "elements")
PROJECTIONS: Axes = ("views", "slices", "elements")
_SLICES_LAST: Axes = ("views", "elements", "slices")
_OTHER_NAMES = {"rows": "slices", "angles": "views", "columns": "elements"}
_SWAPPED = {"views": "elements", "elements": "views", "slices": "slices"}


@dataclass(frozen=True)
class Stack:
    """An array as one or more sinograms."""

    array: StoredArray
    places: Mapping[str, int]
    """The array's axis for "views", "elements" and, in a stack, "slices"."""

    def __post_init__(self) -> None:
        try:
            limits.check_sinogram_shape(self.views, self.elements)
        except FanbeamError as error:
            raise FanbeamError(f"{self.array.label}: {error}") from None
        if self.slices > limits.MOST_SLICES:
            raise FanbeamError(
                f"{self.array.label} has {self.slices} slices, past the limit of "
                f"{limits.MOST_SLICES}; split it"
            )

    @property
    def views(self) -> int:
        return self.array.shape[self.places["views"]]

    @property
    def elements(self) -> int:
        return self.array.shape[self.places["elements"]]

    @property
    def slices(self) -> int:
        return self.array.shape[self.places["slices"]] if "slices" in self.places else 1

    @property
    def axes(self) -> Axes:
        return tuple(sorted(self.places, key=self.places.__getitem__))

    def sinograms(self, indices: Sequence[int]) -> Iterator[Array]:
        """These slices, each as views × elements, in the type that they are stored in."""
        if "slices" in self.places:
            planes = self.array.planes(self.places["slices"], indices)
        else:
            planes = (self.array.read() for _ in indices)
        for plane in planes:
            if self.places["views"] < self.places["elements"]:
                yield plane.reshape(self.views, self.elements)
            else:
                yield plane.reshape(self.elements, self.views).T


def parse_axes(axes: str | Sequence[str]) -> Axes:
    """Names such as "views,slices,elements", checked."""
    words = re.split(r"[\s,:]+", axes.strip()) if isinstance(axes, str) else axes
    chosen = [checks.choice(word, "axis", (*SINOGRAMS, *_OTHER_NAMES)) for word in words]
    names = tuple(_OTHER_NAMES.get(word, word) for word in chosen)
    if sorted(names) not in (sorted(SINOGRAMS), sorted(SINOGRAMS[1:])):
        raise FanbeamError(
            f"the axes must name views, elements and, for a stack, slices once each, not {axes!r}"
        )
    return names


def as_stack(
    array: StoredArray,
    scan: Scan | None,
    *,
    axes: Axes | None = None,
    transpose: bool = False,
    usual: Axes | None = None,
) -> Stack:
    """`array` with these `axes`, or with those that fit the scan; `usual` settles a doubt."""
    shape = array.shape
    places = [place for place, side in enumerate(shape) if side != 1]
    keeps_lone_slice = len(shape) == 3 and shape[0] == 1 and not usual
    if len(shape) == (len(axes) if axes else 2) or (keeps_lone_slice and not axes):
        places = list(range(len(shape)))
    if len(places) not in ((len(axes),) if axes else (2, 3)):
        wanted = f"the axes are given as {', '.join(axes)}" if axes else (
            "a sinogram is views × elements, and a stack has one axis more"
        )  # fmt: skip
        raise FanbeamError(f"{array.label} is {shape_text(shape)}, but {wanted}")

    def turned(names: Axes) -> Axes:
        return tuple(_SWAPPED[name] for name in names) if transpose else names

    sides = [shape[place] for place in places]
    if axes or len(places) == 2 or sides[0] == 1:
        axes = turned(axes or SINOGRAMS[-len(places) :])
    else:
        orders = [turned(order) for order in (SINOGRAMS, PROJECTIONS, _SLICES_LAST)]
        axes = _likeliest(orders, sides, scan, usual and turned(usual), array.label)
    named = dict(zip(axes, places, strict=True))
    if named.get("slices", 0) > 0 and shape[named["slices"]] == 1:
        del named["slices"]
    return Stack(array, named)


def _likeliest(
    orders: list[Axes], sides: list[int], scan: Scan | None, usual: Axes | None, label: str
) -> Axes:
    def side(order: Axes, name: str) -> int:
        return sides[order.index(name)]

    # Slices come last only in a stack that would otherwise have a strangely narrow detector.
    if 2 * sides[2] > sides[1] or usual:
        orders = orders[:2]
    orders = [order for order in orders if side(order, "elements") >= 16] or orders
    fits = [_fit(scan, side(order, "views"), side(order, "elements")) for order in orders]
    best = [order for order, fit in zip(orders, fits, strict=True) if fit == max(fits)]
    if usual in best:
        return usual
    if len(best) > 1 and max(fits) > 0:
        choices = " or ".join(f"--axes {','.join(order)}" for order in best)
        raise FanbeamError(
            f"{label} is {shape_text(sides)}, which fits the scan in several ways; give {choices}"
        )
    return max(best, key=lambda order: side(order, "views"))


def _fit(scan: Scan | None, views: int, elements: int) -> int:
    """2 if the scan states this shape or makes whole turns of it, 1 if it could be a scan of it."""
    if scan is None:
        return 0
    listed = None if scan.listed_rays is None else len(scan.listed_rays)
    if (scan.elements or listed or elements) != elements or (scan.views or views) != views:
        return 0
    if not isinstance(scan.angles, Mapping):
        return 2 * (len(scan.angles) == views)
    step, turn = abs(scan.angles["step"]), 180 if scan.detector == "parallel" else 360
    span = views * step
    if scan.views or (span > 90 and abs(span - round(span / turn) * turn) <= 1.5 * step):
        return 2
    return int(180 <= span <= 450)
