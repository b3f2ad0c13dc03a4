"""The `[kernel]` table of a core file: which filter, and the size or error of its design."""

import dataclasses
import reprlib
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from fanbeam.common import checks
from fanbeam.common.arrays import Floats
from fanbeam.common.filters import FILTERS, WINDOWED, fractional_band_taps, windowed_taps
from fanbeam.errors import FanbeamError, suggestion
from fanbeam.files.settings import check_keys
from fanbeam.kernels.binary import WIDEST_SHIFT, BinaryKernel
from fanbeam.kernels.taps import checked_taps

APPROXIMATIONS = ("fitted", "fitted-linear", "gilbert")
LONGEST = 4096
MOST_GROUPS = 64
MOST_POWERS = 4
MOST_STAGES = 8
WIDEST_STRIDE = 32

_SIZES = ("groups", "powers", "stages", "max_error")
_PIN = ("windows", "gain", "order", "elements", "designed_for")


@dataclass(frozen=True, kw_only=True)
class KernelSettings:
    """The keys of the table, checked. `KernelSpec` adds the designing of the kernel."""

    filter: str = "shepp-logan"
    cutoff: float = 1.0
    """Where the filter's window ends, as a fraction of the Nyquist frequency."""
    spacing: int | None = None
    """A fractional-band filter has one tap in every `spacing`."""
    taps: Sequence[float] | None = None
    """The user's own filter, from the centre outwards or whole. `filter` then reads "taps"."""

    approximation: str = "auto"
    groups: int | None = None
    powers: int | None = None
    stages: int | None = None
    stride: int | None = None
    correction: bool | None = None
    """Whether to correct the grey level as Gilbert does. His kernel does so by default."""
    max_error: float | None = None
    """In place of sizes: the RMS error allowed on the reference phantom, in HU."""

    windows: Sequence[tuple[int, int]] | None = None
    """A finished design, which `pinned` writes together with the keys below."""
    gain: float | None = None
    order: int | None = None
    elements: int | None = None
    designed_for: str | None = None

    def __post_init__(self) -> None:
        for name, check in _CHECKS.items():
            if getattr(self, name) is not None or name in ("filter", "cutoff", "approximation"):
                object.__setattr__(self, name, check(getattr(self, name), name))
        if self.taps is not None and self.filter == "shepp-logan":
            object.__setattr__(self, "filter", "taps")
        self._check_filter()
        if self.windows is None:
            self._check_sizes()
        else:
            self._check_pin(self.windows)

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Self:
        """The spec that a `[kernel]` table describes."""
        if not isinstance(table, Mapping):
            raise FanbeamError(
                f"kernel must be a table, not {reprlib.repr(table)}; write [kernel] on a line, "
                'and under it settings such as filter = "hann"'
            )
        check_keys(table, (field.name for field in dataclasses.fields(cls)), "[kernel]")
        if "taps" in table and table.get("filter", "taps") != "taps":
            raise FanbeamError("[kernel] has both filter and taps; remove one")
        return cls(**table)

    def to_table(self) -> dict[str, Any]:
        """The filter and every other setting that is not the default, in TOML's types."""
        return {
            field.name: _as_lists(getattr(self, field.name))
            for field in dataclasses.fields(self)
            if field.name == "filter" or getattr(self, field.name) != field.default
        }

    @property
    def filter_name(self) -> str:
        """The filter as `--filter` writes it. A user's taps are named by their checksum."""
        if self.taps is not None:
            return f"taps-{zlib.crc32(np.array(self.taps, dtype='<f8').tobytes()):08x}"
        if self.spacing is not None:
            return f"{self.filter}:{self.spacing}"
        return self.filter if self.cutoff == 1 else f"{self.filter}:{self.cutoff!r}"

    @property
    def filter_only(self) -> Self:
        """The same filter with the default design."""
        return type(self)(
            filter=self.filter, cutoff=self.cutoff, spacing=self.spacing, taps=self.taps
        )

    @property
    def corrected(self) -> bool:
        """`correction`, or its default."""
        return self.approximation == "gilbert" if self.correction is None else self.correction

    def with_filter(self, text: str) -> Self:
        """This spec with another filter, written as "hann", "hann:0.8" or "fractional-band:6".

        A pinned design belongs to its own filter, so a new filter is designed afresh.
        """
        name, colon, argument = text.partition(":")
        name = checks.choice(name.replace("_", "-"), "filter", FILTERS)
        settings: dict[str, Any] = {"filter": name, "cutoff": 1.0, "spacing": None, "taps": None}
        if colon:
            key, example = ("spacing", 4) if name == "fractional-band" else ("cutoff", 0.8)
            try:
                settings[key] = float(argument)
            except ValueError:
                raise FanbeamError(
                    f"the {key} in {text!r} is not a number; write it as in {name}:{example}"
                ) from None
        if type(self)(**settings).filter_name == self.filter_name:
            return self
        return replace(self, **settings) if self.windows is None else type(self)(**settings)

    def exact(self, count: int) -> Floats:
        """The exact taps at lags 0 to `count` − 1. Far out they are −1/k² on average."""
        if self.taps is not None:
            return np.pad(np.array(self.taps[:count]), (0, max(count - len(self.taps), 0)))
        if self.filter in WINDOWED:
            return windowed_taps(self.filter, self.cutoff, count)
        return fractional_band_taps(self.spacing or 2, count)

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]

    def _check_filter(self) -> None:
        if self.filter == "taps" and self.taps is None:
            raise FanbeamError('filter = "taps" needs the taps; add taps = [centre, next, ...]')
        if self.filter != "taps" and self.taps is not None:
            raise FanbeamError(f"taps stand in place of the filter {self.filter!r}; remove one")
        if self.filter not in WINDOWED and self.cutoff != 1:
            raise FanbeamError(
                f"the filter {self.filter!r} takes no cutoff; remove it, or "
                + suggestion("", WINDOWED)
            )
        if self.filter == "fractional-band":
            object.__setattr__(self, "spacing", self.spacing or 4)
        elif self.spacing is not None:
            raise FanbeamError('spacing needs filter = "fractional-band"; set that, or remove it')

    def _check_sizes(self) -> None:
        for name in self._given(*_PIN):
            raise FanbeamError(
                f"{name} belongs to a pinned design, and this kernel has no windows; remove it"
            )
        if self.max_error is not None and (sizes := self._given("groups", "powers", "stages")):
            raise FanbeamError(f"max_error chooses {sizes[0]} itself; remove one of the two")
        if self.approximation == "gilbert":
            for name in self._given("groups", "powers"):
                raise FanbeamError(f"the gilbert approximation has no {name}; size it by stages")
        elif self.stages is not None:
            raise FanbeamError('stages need approximation = "gilbert"; set that, or use groups')
        if self.approximation == "fitted-linear" and self.stride not in (None, 1):
            raise FanbeamError("the fitted-linear approximation has no stride; remove it")

    def _check_pin(self, windows: Sequence[tuple[int, int]]) -> None:
        afresh = f"remove {', '.join(self._given(*_PIN, 'stride'))} to design it afresh"
        for name in self._given(*_SIZES) + ["approximation"] * (self.approximation != "auto"):
            raise FanbeamError(f"windows pin the design, so {name} can do nothing; {afresh}")
        if self.designed_for not in (None, self.filter_name):
            raise FanbeamError(
                f"the kernel's windows were designed for {self.designed_for!r}, but its filter "
                f"is {self.filter_name!r}; {afresh}"
            )
        if self.gain is None:
            raise FanbeamError("gain is missing; windows need it to stand for the exact kernel")
        order, stride = self.order or 1, self.stride or 1
        if order == 2 and stride != 1:
            raise FanbeamError("windows of order 2 have no stride; remove it")
        for reach, _ in windows:
            if 2 * reach % stride:
                raise FanbeamError(
                    f"a window of reach {reach} is not symmetric at stride {stride}; twice each "
                    "reach must be a multiple of the stride"
                )
        kernel = BinaryKernel(windows=tuple(windows), gain=1, order=order, stride=stride)
        bound = sum(abs(coefficient) * (reach + 1) for reach, coefficient in windows)
        if bound >= 2**63 or kernel.shift > WIDEST_SHIFT + 1:
            raise FanbeamError(
                f"the windows' taps add up to more than the limit of {WIDEST_SHIFT + 1} bits; "
                "use smaller coefficients and a larger gain"
            )


def _as_lists(value: object) -> object:
    return [_as_lists(item) for item in value] if isinstance(value, tuple) else value


def _checked_cutoff(value: object, name: str) -> float:
    cutoff = checks.number(value, name)
    if not 0.01 <= cutoff <= 1:
        raise FanbeamError(
            f"cutoff must lie from 0.01 to 1, not {cutoff:g}; give it as a fraction of the "
            "Nyquist frequency"
        )
    return cutoff


def _checked_spacing(value: object, name: str) -> int:
    spacing = checks.whole(value, name, 2, WIDEST_STRIDE)
    if spacing % 2:
        raise FanbeamError(f"spacing must be even, not {spacing}; try {spacing + 1}")
    return spacing


def _checked_windows(value: object, name: str) -> tuple[tuple[int, int], ...]:
    pairs = value if isinstance(value, list | tuple) else ()
    if len(pairs) > LONGEST:
        raise FanbeamError(f"{len(pairs)} windows are more than the limit of {LONGEST}")
    if not pairs or not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise FanbeamError(
            f"windows must be a list of [reach, coefficient] pairs, not {reprlib.repr(value)}"
        )
    most = 2**WIDEST_SHIFT
    windows = sorted(
        (
            checks.whole(reach, "a window's reach", 0, LONGEST - 1),
            checks.whole(coefficient, "a window's coefficient", -most, most),
        )
        for reach, coefficient in pairs
    )
    if len(dict(windows)) < len(windows):
        raise FanbeamError("two windows have the same reach; add their coefficients into one")
    if not all(coefficient for _, coefficient in windows):
        raise FanbeamError("a window has the coefficient 0; remove it")
    return tuple(windows)


def _checked_gain(value: object, name: str) -> float:
    gain = checks.number(value, name)
    if gain <= 0:
        raise FanbeamError(f"gain must be above zero, not {gain:g}")
    return gain


def _checked_flag(value: object, name: str) -> bool:
    if not isinstance(value, bool):
        raise FanbeamError(f"{name} must be true or false, not {reprlib.repr(value)}")
    return value


_CHECKS: dict[str, Callable[[Any, str], object]] = {
    "filter": partial(checks.choice, choices=(*FILTERS, "taps")),
    "cutoff": _checked_cutoff,
    "spacing": _checked_spacing,
    "taps": checked_taps,
    "approximation": partial(checks.choice, choices=("auto", *APPROXIMATIONS)),
    "groups": partial(checks.whole, least=1, most=MOST_GROUPS),
    "powers": partial(checks.whole, least=1, most=MOST_POWERS),
    "stages": partial(checks.whole, least=1, most=MOST_STAGES),
    "stride": partial(checks.whole, least=1, most=WIDEST_STRIDE),
    "correction": _checked_flag,
    "max_error": checks.positive,
    "windows": _checked_windows,
    "gain": _checked_gain,
    "order": partial(checks.whole, least=1, most=2),
    "elements": partial(checks.whole, least=2, most=LONGEST),
    "designed_for": lambda value, name: str(value),
}
