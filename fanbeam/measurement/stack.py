"""Which axis of an array is which, and its sinograms one at a time."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, permutations

from fanbeam.common import checks, limits
from fanbeam.errors import FanbeamError
from fanbeam.files.stored import Array, StoredArray, shape_text
from fanbeam.measurement.binning import Bins, mean_of
from fanbeam.scan import Scan

Axes = tuple[str, ...]

SINOGRAMS: Axes = ("slices", "views", "elements")
PROJECTIONS: Axes = ("views", "slices", "elements")
_SLICES_LAST: Axes = ("views", "elements", "slices")
_WIDEST_LONE_VIEW = 1024
_FOLD = "to fold one line of numbers, give views and elements in the scan file"
_OTHER_NAMES = {"rows": "slices", "angles": "views", "columns": "elements"}
_SWAPPED = {"views": "elements", "elements": "views", "slices": "slices"}


@dataclass(frozen=True)
class Stack:
    """An array as one or more sinograms."""

    array: StoredArray
    places: Mapping[str, int]
    """The array's axis for "views", "elements" and, in a stack, "slices"."""
    transposed: bool = False
    """Whether the user gave --transpose, which advice has to allow for."""
    bin: tuple[int, int] = (1, 1)
    """How many slices and how many elements are averaged. The stack's shape is the averages'."""

    def __post_init__(self) -> None:
        try:
            limits.check_sinogram_shape(self.views, self.elements)
        except FanbeamError as error:
            if min(self.views, self.elements) == 1 and self.slices == 1:
                raise FanbeamError(
                    f"{self.array.label} is one line of {self.array.size} numbers; {_FOLD}"
                ) from None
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
        return self.element_bins.count

    @property
    def slices(self) -> int:
        return self.slice_bins.count

    @property
    def element_bins(self) -> Bins:
        return Bins(self.array.shape[self.places["elements"]], self.bin[1])

    @property
    def slice_bins(self) -> Bins:
        stored = self.array.shape[self.places["slices"]] if "slices" in self.places else 1
        return Bins(stored, self.bin[0])

    @property
    def unbinned(self) -> "Stack":
        return replace(self, bin=(1, 1))

    @property
    def axes(self) -> Axes:
        return tuple(sorted(self.places, key=self.places.__getitem__))

    @property
    def swapped_axes(self) -> Axes:
        return tuple(_SWAPPED[name] for name in self.axes)

    def advice(self, axes: Axes) -> str:
        """The change of options after which the array is read with these axes."""
        if self.slices == 1 and axes == self.swapped_axes:
            return "leave out --transpose" if self.transposed else "give --transpose"
        return f"give --axes {','.join(axes)}" + " and leave out --transpose" * self.transposed

    def rearranged(self, scan: Scan) -> list["Stack"]:
        """The array with its axes in each other order that could be this scan's."""
        stacks = []
        for places in permutations(self.places.values()):
            with suppress(FanbeamError):
                other = replace(self, places=dict(zip(self.places, places, strict=True)))
                if other.places != self.places and _fit(scan, other.views, other.elements):
                    stacks.append(other)
        return stacks

    def check_fits(self, scan: Scan) -> None:
        """Refuse a shape that the scan contradicts, and name the axes that would fit."""
        views, elements = scan.stated_shape
        if self.views == 1 and not views and self.elements > _WIDEST_LONE_VIEW:
            try:
                scan.geometry(self.views, self.elements)
            except FanbeamError:
                raise FanbeamError(
                    f"{self.array.label} is too long for one view; {_FOLD}"
                ) from None
            checks.warn(f"{self.array.label} was taken for a single view; {_FOLD}")
        if (views or self.views, elements or self.elements) == (self.views, self.elements):
            return
        if others := self.rearranged(scan):
            stated = [f"{views} views"] * bool(views) + [f"{elements} elements"] * bool(elements)
            raise FanbeamError(
                f"{self.array.label} was read as {self.views} views of {self.elements} elements, "
                f"but the scan has {' of '.join(stated)}; its axes look swapped, so "
                + ", or ".join(self.advice(other.axes) for other in others)
            )
        try:
            scan.geometry(self.views, self.elements)
        except FanbeamError as error:
            cause = str(error).replace(
                "its axes look swapped, so try --transpose", "they must agree"
            )
            raise FanbeamError(f"{self.array.label}: {cause}") from None

    def sinograms(self, indices: Sequence[int]) -> Iterator[Array]:
        """These slices, each as views × elements, in their stored type unless they are binned."""
        if "slices" in self.places:
            stored = self.slice_bins.members(indices)
            planes = self.array.planes(self.places["slices"], stored)
        else:
            planes = (self.array.read() for _ in indices)
        if self.places["views"] < self.places["elements"]:
            return self.binned(plane.reshape(self.views, -1) for plane in planes)
        return self.binned(plane.reshape(-1, self.views).T for plane in planes)

    def binned(self, stored: Iterable[Array]) -> Iterator[Array]:
        """The average of each bin's slices, which come in turn with their elements last."""
        following = iter(stored)
        while members := list(islice(following, self.bin[0])):
            yield self.element_bins.means(mean_of(members))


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
    array = _unflattened(array, scan, transpose=transpose)
    shape = array.shape
    places = [place for place, side in enumerate(shape) if side != 1]
    keeps_lone_slice = len(shape) == 3 and shape[0] == 1 and not usual
    if len(shape) == (len(axes) if axes else 2) or (keeps_lone_slice and not axes):
        places = list(range(len(shape)))
    if len(places) not in ((len(axes),) if axes else (2, 3)):
        wanted = f"the axes are given as {', '.join(axes)}" if axes else (
            "a sinogram is views × elements, and a stack has one axis more"
            + f"; {_FOLD}"
            * (len(places) == 1)
        )  # fmt: skip
        raise FanbeamError(f"{array.label} is {shape_text(shape)}, but {wanted}")

    def turned(names: Axes) -> Axes:
        return tuple(_SWAPPED[name] for name in names) if transpose else names

    sides = [shape[place] for place in places]
    if axes or len(places) == 2 or sides[0] == 1:
        axes = turned(axes or SINOGRAMS[-len(places) :])
    else:
        if scan and scan.row_pitch:
            usual = PROJECTIONS
        orders = [turned(order) for order in (SINOGRAMS, PROJECTIONS, _SLICES_LAST)]
        axes = _likeliest(orders, sides, scan, usual and turned(usual), array.label)
        checks.guess(f"the axes of {array.label} were taken for {','.join(axes)}; --axes sets them")
    named = dict(zip(axes, places, strict=True))
    if named.get("slices", 0) > 0 and shape[named["slices"]] == 1:
        del named["slices"]
    return Stack(array, named, transpose)


def _unflattened(array: StoredArray, scan: Scan | None, *, transpose: bool) -> StoredArray:
    """One line of numbers as the sinogram, or the stack, whose shape the scan states."""
    if len(array.sides) != 1 or scan is None:
        return array
    views, elements = scan.shape
    if views == 1 or elements == array.size or not (views or elements):
        return array
    known = (views or 1) * (elements or 1)
    rest, left_over = divmod(array.size, known)
    if left_over or (rest == 1 and not (views and elements)):
        if views and elements:
            raise FanbeamError(
                f"{array.label} is one line of {array.size} numbers, but the scan's {views} views "
                f"of {elements} elements make {known}; correct them, or check whether it is cut off"
            )
        return array
    shape = [views or rest, elements or rest][:: -1 if transpose else 1]
    shape = [rest] * bool(views and elements and rest > 1) + shape
    checks.guess(f"the one line of {array.label} was folded into {shape_text(shape)}")
    return array.reshaped(shape).coded_as(array.coding)


def _likeliest(
    orders: list[Axes], sides: list[int], scan: Scan | None, usual: Axes | None, label: str
) -> Axes:
    def side(order: Axes, name: str) -> int:
        return sides[order.index(name)]

    # Slices come last only in a stack that would otherwise have a strangely narrow detector.
    if 2 * sides[2] > sides[1] or usual:
        orders = orders[:2]
    orders = [order for order in orders if side(order, "elements") >= 16] or orders
    if scan and scan.rows:
        orders = [order for order in orders if side(order, "slices") == scan.rows] or orders
    fits = [_fit(scan, side(order, "views"), side(order, "elements")) for order in orders]
    best = [order for order, fit in zip(orders, fits, strict=True) if fit == max(fits)]
    # A cone's rows may well be as many as make a whole turn.
    if usual in best or (scan and scan.row_pitch and usual in orders and fits[orders.index(usual)]):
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
    stated_views, stated_elements = scan.stated_shape
    if (stated_views or views, stated_elements or elements) != (views, elements):
        return 0
    if stated_views:
        return 2
    assert isinstance(scan.angles, Mapping)
    step, turn = abs(scan.angles["step"]), 180 if scan.detector == "parallel" else 360
    span = views * step
    if span > 90 and abs(span - round(span / turn) * turn) <= 1.5 * step:
        return 2
    return int(180 <= span <= 450)
