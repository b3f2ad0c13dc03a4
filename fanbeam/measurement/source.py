"""A stack in a file, as another process or computer can open it again."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from fanbeam.errors import FanbeamError
from fanbeam.files.stored import Array, Mapped
from fanbeam.measurement.opening import Measurement, ReadOptions, open_measurement
from fanbeam.measurement.stack import Stack
from fanbeam.scan import Scan

_Stamps = dict[Path, tuple[int, int]]


def _stamps(paths: Sequence[Path]) -> _Stamps:
    return {path.absolute(): ((s := path.stat()).st_size, s.st_mtime_ns) for path in paths}


@dataclass(frozen=True, kw_only=True, eq=False)
class Source:
    name: Path
    scan: Scan | None
    reading: ReadOptions
    label: str
    shape: tuple[int, ...]
    places: Mapping[str, int]
    bin: tuple[int, int]
    decoder: Callable[[Array], Array] | None
    """Of its levels. It was chosen with the flats at hand, which a worker does not open."""
    stamps: _Stamps
    """Another computer may have another file of the same name."""

    @contextmanager
    def open(self) -> Iterator[Stack]:
        with open_measurement(self.name, self.scan, self.reading) as measurement:
            array, stamps = measurement.stack.array, _stamps(measurement.inputs)
            if array.shape != self.shape or not stamps.items() <= self.stamps.items():
                raise FanbeamError(
                    f"a worker finds {self.label} changed; run again once it has been written"
                )
            yield Stack(
                Mapped(array, self.decoder) if self.decoder else array, self.places, bin=self.bin
            )

    def is_seen(self) -> bool:
        try:
            with self.open():
                return True
        except (FanbeamError, OSError):
            return False


def source_of(measurement: Measurement) -> Source | None:
    """None if it is in memory, or if reading a few of its slices takes reading it all."""
    stack = measurement.stack
    if measurement.name is None or not stack.array.has_separate_planes(stack.places["slices"]):
        return None
    return Source(
        name=Path(measurement.name).absolute(),
        scan=measurement.scan,
        reading=replace(
            measurement.reading, angles=None, radians=False, flat="none", dark=None, levels="linear"
        ),
        decoder=stack.array.function if isinstance(stack.array, Mapped) else None,
        label=stack.array.label,
        shape=stack.array.shape,
        places=stack.places,
        bin=stack.bin,
        stamps=_stamps(measurement.inputs),
    )
