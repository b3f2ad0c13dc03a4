"""Opens the inputs of a measurement, and checks that they fit together."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from fanbeam import checks
from fanbeam.errors import FanbeamError
from fanbeam.files.angles import read_angles
from fanbeam.files.astra import settings_from_astra
from fanbeam.files.formats import FileName, check_is_real, choose_array, open_contents, split_name
from fanbeam.files.layouts import Found, find_sinogram
from fanbeam.files.raw_layout import RawLayout, checked_layout
from fanbeam.files.settings import check_keys, read_toml
from fanbeam.files.stored import Contents, Indexable, StoredArray
from fanbeam.measurement.frames import Frames
from fanbeam.measurement.stack import PROJECTIONS, SINOGRAMS, Stack, as_stack, parse_axes
from fanbeam.scan import SCAN_KEYS, Scan, scan_from_table

Data = FileName | ArrayLike
ScanLike = Scan | FileName | Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a sinogram, and what goes with it."""

    dataset: str | None = None
    axes: str | Sequence[str] | None = None
    transpose: bool = False
    angles: Data | None = None
    radians: bool = False
    flat: Data | Sequence[Data] | None = None
    dark: Data | Sequence[Data] | None = None


@dataclass(frozen=True, kw_only=True)
class Measurement:
    stack: Stack
    scan: Scan | None
    flats: Frames | None
    darks: Frames | None
    found: Found
    inputs: list[Path]
    """Every file that it draws on."""


@contextmanager
def open_measurement(
    sinogram: Data, scan: ScanLike | None, reading: ReadOptions
) -> Iterator[Measurement]:
    """Open the files and check that they fit together. Slices are read only when asked for."""
    with ExitStack() as resources:
        opener = _Opener(resources)
        stated = opener.settings(scan, reading)
        found, usual = opener.sinogram(sinogram, reading)
        # A scan that names its detector is complete; any other amends what the file says.
        kept = ("angles", "length_unit") if "detector" in stated else found.settings
        settings = {key: found.settings[key] for key in kept if key in found.settings} | stated
        understood = None
        if scan is not None or "detector" in settings:
            where = str(scan if _is_name(scan) else "the scan" if scan else found.array.label)
            understood = scan_from_table(settings, where)
        stack = as_stack(
            found.array,
            understood,
            axes=parse_axes(reading.axes) if reading.axes else found.axes,
            transpose=reading.transpose,
            usual=usual,
        )
        if understood and "angles" in found.settings:
            _compare_angles(understood, found)
        if _says_none(reading.flat):
            found = dataclasses.replace(found, flat=None, dark=None)
            reading = dataclasses.replace(reading, flat=None)
        yield Measurement(
            stack=stack,
            scan=understood,
            flats=opener.frames(reading.flat, found.flat, "flat", stack),
            darks=opener.frames(reading.dark, found.dark, "dark", stack),
            found=found,
            inputs=opener.inputs,
        )


def _is_name(value: object) -> TypeGuard[FileName]:
    return isinstance(value, str | PathLike)


def _says_none(flat: object) -> bool:
    words = flat if isinstance(flat, tuple) else (flat,)
    return len(words) == 1 and isinstance(words[0], str) and words[0] == "none"


def _compare_angles(scan: Scan, found: Found) -> None:
    own = found.settings["angles"]
    given = scan.view_angles(len(own))
    if len(given) == len(own) and not any(
        np.allclose((given - angles + 180) % 360, 180, atol=0.05)
        for angles in (own, np.degrees(own))
    ):
        checks.warn(
            f"the given angles ({given[0]:g}° to {given[-1]:g}°) replace different ones in the "
            f"file ({own[0]:g}° to {own[-1]:g}°); leave them out to use the file's"
        )


class _Opener:
    """Opens each input, and remembers which files those were."""

    def __init__(self, resources: ExitStack) -> None:
        self.inputs: list[Path] = []
        self._resources = resources
        self._raw: RawLayout | None = None

    def settings(self, scan: ScanLike | None, reading: ReadOptions) -> dict[str, Any]:
        """The keys of a scan file, as far as the user has given them."""
        settings: dict[str, Any] = {}
        if isinstance(scan, Scan):
            settings = {f.name: getattr(scan, f.name) for f in dataclasses.fields(scan)}
        elif isinstance(scan, Mapping):
            settings = settings_from_astra(scan) if "type" in scan else dict(scan)
        elif _is_name(scan):
            settings = read_toml(scan)
            self.inputs.append(Path(scan))
            if isinstance(settings.get("angles"), str):
                settings["angles"] = Path(scan).parent / settings["angles"]
        elif scan is not None:
            raise FanbeamError(
                f"the scan must be a Scan, a scan file or an ASTRA geometry, not "
                f"{type(scan).__name__}"
            )
        check_keys(settings, SCAN_KEYS, str(scan) if _is_name(scan) else "the scan")
        if settings.get("raw") is not None:
            self._raw = checked_layout(settings["raw"], SCAN_KEYS)

        angles = settings.get("angles") if reading.angles is None else reading.angles
        if _is_name(angles):
            settings["angles"] = read_angles(angles, radians=reading.radians)
            self.inputs.append(split_name(angles)[0])
        elif reading.radians and isinstance(angles, Mapping):
            settings["angles"] = {k: math.degrees(checks.number(v, k)) for k, v in angles.items()}
        elif reading.radians and angles is not None:
            settings["angles"] = np.degrees(checks.number_list(angles, "angles"))
        elif angles is not None:
            settings["angles"] = angles
        return settings

    def sinogram(self, source: Data, reading: ReadOptions) -> tuple[Found, tuple[str, ...] | None]:
        """The array, and the order of axes that is usual for its format."""
        if not _is_name(source):
            return Found(_in_memory(source, "the sinogram")), None
        path, inner = split_name(source)
        contents = self._open(path)
        found = find_sinogram(contents, reading.dataset or inner, radians=reading.radians)
        return found, {"files": PROJECTIONS, "pages": SINOGRAMS, None: None}[contents.made_of]

    def frames(
        self, given: Data | Sequence[Data] | None, own: StoredArray | None, what: str, stack: Stack
    ) -> Frames | None:
        sources: Sequence[Any] = [] if given is None else [given]
        if isinstance(given, list | tuple) and not any(isinstance(s, Real) for s in given):
            sources = given
        arrays = [self._frame_array(source, what, stack) for source in sources]
        arrays = arrays or ([own] if own else [])
        return Frames(arrays, stack) if arrays else None

    def _frame_array(self, source: Data, what: str, stack: Stack) -> StoredArray:
        if not _is_name(source):
            return _in_memory(source, f"the {what}")
        path, inner = split_name(source)
        contents = self._open(path, (stack.slices, stack.elements))
        fitting = [n for n, a in contents.arrays.items() if a.is_real and stack.elements in a.shape]
        words = ("flat", "white", "air", "bright") if what == "flat" else ("dark", "offset")
        named = [n for n in fitting if any(word in n.lower() for word in words)]
        mend = f"name one, as in --{what} {path.name}:NAME"
        return contents.arrays[choose_array(contents, inner, named or fitting, f"a {what}", mend)]

    def _open(self, path: Path, frame: tuple[int, int] | None = None) -> Contents:
        contents = open_contents(path, self._resources, self._raw, frame)
        self.inputs += contents.paths
        return contents


def _in_memory(values: Any, label: str) -> StoredArray:
    if not isinstance(getattr(values, "dtype", None), np.dtype) or np.ndim(values) == 0:
        try:
            values = np.asarray(values)
        except ValueError:
            raise FanbeamError(f"the rows of {label} differ in length") from None
    array = Indexable(label, values)
    check_is_real(array)
    return array
