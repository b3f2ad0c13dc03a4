"""Opens the inputs of a measurement, and checks that they fit together."""

import dataclasses
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from fanbeam.common import checks
from fanbeam.common.arrays import Floats
from fanbeam.errors import FanbeamError
from fanbeam.files.angles import read_angles
from fanbeam.files.astra import settings_from_astra
from fanbeam.files.formats import FileName, choose_array, open_contents, split_name
from fanbeam.files.given import given_array
from fanbeam.files.layouts import Found, OwnAngles, find_sinogram
from fanbeam.files.nexus import frames_of_kind
from fanbeam.files.offsets import read_offsets
from fanbeam.files.raw_layout import RawLayout, checked_layout
from fanbeam.files.scan_file import ScanKeys, in_unit, read_scan_keys, with_base
from fanbeam.files.scanners import pictures
from fanbeam.files.scanners.description import Description
from fanbeam.files.stored import Contents, StoredArray
from fanbeam.files.units import words
from fanbeam.measurement.decoding import checked_levels, decoded
from fanbeam.measurement.frames import Frames
from fanbeam.measurement.stack import PROJECTIONS, SINOGRAMS, Stack, as_stack, parse_axes
from fanbeam.scan.scan import SCAN_KEYS, Scan, check_scan_keys, scan_from_table

Data = FileName | ArrayLike
ScanLike = Scan | FileName | Mapping[str, Any]
_Shape = tuple[int | None, int | None]

_FRAME_NAMES = {
    "flat": re.compile(r"(flat|white|air|bright)(field|scan|frame|image)?s?"),
    "dark": re.compile(r"(dark|offset)(field|scan|frame|image|current)?s?"),
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a sinogram, and what goes with it."""

    dataset: str | None = None
    axes: str | Sequence[str] | None = None
    transpose: bool = False
    angles: Data | None = None
    radians: bool = False
    levels: str | float | None = None
    flat: Data | Sequence[Data] | None = None
    dark: Data | Sequence[Data] | None = None


@dataclass(frozen=True, kw_only=True)
class Measurement:
    stack: Stack
    scan: Scan | None
    flats: Frames | None
    darks: Frames | None
    found: Found
    name: FileName | None
    """None for an array."""
    reading: ReadOptions
    inputs: list[Path]
    """Every file that it draws on."""
    warnings: list[str]
    """What opening them gave cause for."""
    scanner: Description | None = None
    """What the scanner's own file gave, if the scan comes from one."""

    def of(self, stack: Stack) -> "Measurement":
        """The same files with the sinogram's axes in another order."""
        flats, darks = (own and Frames(own.arrays, stack) for own in (self.flats, self.darks))
        return dataclasses.replace(self, stack=stack, flats=flats, darks=darks)


@contextmanager
def open_measurement(
    sinogram: Data, scan: ScanLike | None, reading: ReadOptions
) -> Iterator[Measurement]:
    """Open the files and check that they fit together. Slices are read only when asked for."""
    with ExitStack() as resources:
        with checks.recording() as record:
            measurement = _open(_Opener(resources), sinogram, scan, reading, record.warnings)
        yield measurement


def _open(
    opener: "_Opener", sinogram: Data, scan: ScanLike | None, reading: ReadOptions, said: list[str]
) -> Measurement:
    keys = opener.scan_keys(scan, reading)
    stated, scanner = keys.settings, keys.scanner
    if scanner and _is_name(sinogram):
        sinogram = pictures.series_in(sinogram, scanner)
    found, usual = opener.sinogram(sinogram, reading, stated)
    stated |= _of_the_views(stated, found)
    axes = parse_axes(reading.axes) if reading.axes else found.axes
    if _is_astra(scan) and axes is None and _has_astras_axes(found.array, stated):
        axes = SINOGRAMS
    if scanner:
        pictures.count_views(found.array, (axes or PROJECTIONS).index("views"), scanner, stated)
    if scanner and found.flat is None and not _sources(reading.flat):
        found = dataclasses.replace(found, flat=pictures.open_beam(found.array, scanner))
    settings = _own_settings(found, stated) | stated
    understood = None
    if scan is not None or "detector" in settings:
        where = str(scan if _is_name(scan) else "the scan" if scan else found.array.label)
        understood = scan_from_table(settings, where)
    stack = as_stack(found.array, understood, axes=axes, transpose=reading.transpose, usual=usual)
    if understood and "angles" in stated and "angles" in found.settings:
        _compare_angles(understood, found)
    if _says_none(reading.flat):
        found = dataclasses.replace(found, flat=None, dark=None)
        reading = dataclasses.replace(reading, flat=None)
    flats = opener.frames(reading.flat, found.flat, "flat", stack)
    darks = opener.frames(reading.dark, found.dark, "dark", stack)
    stack, flats, darks = decoded(stack, flats, darks, checked_levels(reading.levels))
    return Measurement(
        stack=stack,
        scan=understood,
        flats=Frames(flats, stack) if flats else None,
        darks=Frames(darks, stack) if darks else None,
        found=found,
        name=sinogram if _is_name(sinogram) else None,
        reading=reading,
        inputs=opener.inputs,
        warnings=said,
        scanner=scanner,
    )


def _is_name(value: object) -> TypeGuard[FileName]:
    return isinstance(value, str | PathLike)


def _is_astra(scan: object) -> bool:
    return isinstance(scan, Mapping) and "type" in scan


def _has_astras_axes(array: StoredArray, stated: Mapping[str, Any]) -> bool:
    return array.shape == (stated.get("rows"), np.size(stated["angles"]), stated["elements"])


def _sources(given: Data | Sequence[Data] | None) -> Sequence[Any]:
    """The files or arrays of a flat or a dark."""
    if isinstance(given, list | tuple) and not any(isinstance(s, Real) for s in given):
        return given
    return [] if given is None else [given]


def _stated_shape(stated: Mapping[str, Any], reading: ReadOptions) -> _Shape:
    """The rows and columns that the scan says a single sinogram's file has."""
    angles: Any = stated.get("angles")
    is_list = isinstance(angles, list | tuple) or (isinstance(angles, np.ndarray) and angles.ndim)
    listed = len(angles) if is_list else None
    views, elements = stated.get("views") or listed, stated.get("elements")
    is_turned = reading.transpose != (parse_axes(reading.axes or SINOGRAMS)[-1] == "views")
    return (elements, views) if is_turned else (views, elements)


def _says_none(flat: object) -> bool:
    given = flat if isinstance(flat, tuple) else (flat,)
    return len(given) == 1 and isinstance(given[0], str) and given[0] == "none"


def _of_the_views(stated: Mapping[str, Any], found: Found) -> dict[str, Floats]:
    """The lists that have an item for every frame, without those of the flats and darks."""
    if (is_view := found.is_view) is None:
        return {}
    lists = {key: np.array(stated.get(key), object) for key in ("angles", "center_offset")}
    return {
        key: checks.number_list(items.ravel()[is_view].tolist(), key)
        for key, items in lists.items()
        if items.size == len(is_view) > 1
    }


def _compare_angles(scan: Scan, found: Found) -> None:
    own = found.settings["angles"]
    given = scan.view_angles(len(own))
    if len(given) == len(own) and not any(
        np.allclose((given - angles + 180) % 360, 180, atol=0.05)
        for angles in (own, np.degrees(own))
    ):
        checks.warn(
            f"the given angles ({given[0]:g}° to {given[-1]:g}°) replace different ones in the "
            f"file ({own[0]:g}° to {own[-1]:g}° in {found.array.label}); leave them out to use "
            "the file's"
        )


def _own_settings(found: Found, stated: Mapping[str, Any]) -> dict[str, Any]:
    """What the file says and the user does not, in the user's unit of length."""
    # A scan that names its detector is complete; any other amends what the file says.
    kept = ("angles", "length_unit") if "detector" in stated else found.settings
    own = {key: found.settings[key] for key in kept if key in found.settings and key not in stated}
    theirs, wanted = found.settings.get("length_unit"), stated.get("length_unit")
    return in_unit(own, theirs, wanted, found.array.label)


class _Opener:
    """Opens each input, and remembers which files those were."""

    def __init__(self, resources: ExitStack) -> None:
        self.inputs: list[Path] = []
        self._resources = resources
        self._raw: RawLayout | None = None

    def scan_keys(self, scan: ScanLike | None, reading: ReadOptions) -> ScanKeys:
        """The keys of a scan file, as far as the user has given them."""
        keys, given = ScanKeys({}), {} if reading.angles is None else {"angles": reading.angles}
        if isinstance(scan, Scan):
            keys = ScanKeys({f.name: getattr(scan, f.name) for f in dataclasses.fields(scan)})
        elif isinstance(scan, Mapping) and _is_astra(scan):
            keys = ScanKeys(settings_from_astra(scan))
        elif isinstance(scan, Mapping):
            keys = with_base({**scan, **given}, Path())
        elif _is_name(scan):
            keys = read_scan_keys(scan, given)
        elif scan is not None:
            raise FanbeamError(
                f"the scan must be a Scan, a scan file or an ASTRA geometry, not "
                f"{type(scan).__name__}"
            )
        settings = keys.settings
        self.inputs += keys.paths
        check_scan_keys(settings, str(scan) if _is_name(scan) else "the scan")
        if settings.get("raw") is not None:
            self._raw = checked_layout(settings["raw"], SCAN_KEYS)
        if _is_name(offsets := settings.get("center_offset")):
            settings["center_offset"] = read_offsets(offsets).tolist()
            self.inputs.append(split_name(offsets)[0])

        angles = settings.get("angles") if reading.angles is None else reading.angles
        if reading.radians and keys.scanner and "angles" not in keys.scanner.stated:
            raise FanbeamError(f"{keys.scanner.path} is in degrees; leave out --radians")
        if _is_name(angles):
            settings["angles"] = read_angles(angles, radians=reading.radians)
            self.inputs.append(split_name(angles)[0])
        elif reading.radians and isinstance(angles, Mapping):
            settings["angles"] = {k: math.degrees(checks.number(v, k)) for k, v in angles.items()}
        elif reading.radians and angles is not None:
            settings["angles"] = np.degrees(checks.number_list(angles, "angles"))
        elif angles is not None:
            settings["angles"] = angles
        return keys

    def sinogram(
        self, source: Data, reading: ReadOptions, stated: Mapping[str, Any]
    ) -> tuple[Found, tuple[str, ...] | None]:
        """The array, and the order of axes that is usual for its format."""
        if not _is_name(source):
            return Found(given_array(source, "the sinogram")), None
        path, inner = split_name(source)
        contents = self._open(path, shape=_stated_shape(stated, reading))
        own = OwnAngles(radians=reading.radians, overruled="angles" in stated)
        found = find_sinogram(contents, reading.dataset or inner, own)
        return found, {"files": PROJECTIONS, "pages": SINOGRAMS, None: None}[contents.made_of]

    def frames(
        self, given: Data | Sequence[Data] | None, own: StoredArray | None, what: str, stack: Stack
    ) -> list[StoredArray]:
        arrays = [self._frame_array(source, what, stack) for source in _sources(given)]
        return arrays or ([own] if own else [])

    def _frame_array(self, source: Data, what: str, stack: Stack) -> StoredArray:
        if not _is_name(source):
            return given_array(source, f"the {what}")
        path, inner = split_name(source)
        frame = (stack.slices, stack.elements)
        if stack.places.get("slices", 0) > stack.places["elements"]:
            frame = (stack.elements, stack.slices)
        contents = self._open(path, frame, (None, stack.elements))
        fitting = [n for n, a in contents.arrays.items() if a.is_real and stack.elements in a.shape]
        named = [n for n in fitting if any(map(_FRAME_NAMES[what].fullmatch, words(n)))]
        mend = f"name one, as in --{what} {path.name}:NAME"
        chosen = choose_array(contents, inner, named or fitting, f"a {what}", mend)
        return frames_of_kind(contents, chosen, what)

    def _open(
        self, path: Path, frame: tuple[int, int] | None = None, shape: _Shape = (None, None)
    ) -> Contents:
        contents = open_contents(path, self._resources, self._raw, frame, shape)
        self.inputs += contents.paths
        return contents
