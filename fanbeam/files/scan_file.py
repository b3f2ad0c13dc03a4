"""The keys of a scan: from a scan file, from a scanner's own file, or from both."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from fanbeam.common.limits import LARGEST_SETTINGS_BYTES
from fanbeam.errors import FanbeamError
from fanbeam.files.scanners.description import Description
from fanbeam.files.scanners.nikon import read_nikon
from fanbeam.files.scanners.phoenix import read_phoenix
from fanbeam.files.scanners.rtk import read_rtk
from fanbeam.files.scanners.skyscan import read_skyscan
from fanbeam.files.settings import parse_toml
from fanbeam.files.text import read_text
from fanbeam.files.units import millimetres_in

_Reader = Callable[[str, Description], None]

_READERS: tuple[tuple[_Reader, str, str], ...] = (
    (read_rtk, r"\A<", ".xml"),
    (read_nikon, r"^(\[\s*XTek|SrcToObject\s*=)", ".xtekct"),
    (read_skyscan, r"^Object to Source", ".log"),
    (read_phoenix, r"^FOD\s*=", ".pca"),
)
"""Each with what marks its text, and with the suffix that gives away a file cut short."""
_LENGTHS = ("source_to_center", "source_to_detector", "detector_pitch", "row_pitch")


@dataclass(frozen=True)
class ScanKeys:
    settings: dict[str, Any]
    """`angles` and `center_offset` may each be the path of a file."""
    paths: list[Path] = field(default_factory=list)
    """The files that were read."""
    scanner: Description | None = None


def read_scan_keys(name: str | PathLike[str], overruling: Mapping[str, Any]) -> ScanKeys:
    """The keys in a file of any of these kinds, but for those that are `overruling` them."""
    path = Path(name)
    text = read_text(path, LARGEST_SETTINGS_BYTES)
    if reader := _reader_of(path, text):
        return _described(reader, path, text, overruling)
    table = parse_toml(text, path)
    for key in ("angles", "center_offset"):
        if isinstance(table.get(key), str):
            table[key] = path.parent / table[key]
    keys = with_base({**table, **overruling}, path.parent)
    return ScanKeys(keys.settings, [path, *keys.paths], keys.scanner)


def with_base(table: Mapping[str, Any], folder: Path) -> ScanKeys:
    """These keys, on top of those of the scanner's file in `folder` that `base` may name."""
    stated = dict(table)
    if (base := stated.pop("base", None)) is None:
        return ScanKeys(stated)
    if not isinstance(base, str | PathLike):
        raise FanbeamError(f'base must name a file, as in base = "scan.xtekct", not {base!r}')
    path = folder / base
    text = read_text(path, LARGEST_SETTINGS_BYTES)
    if reader := _reader_of(path, text):
        return _described(reader, path, text, stated)
    raise FanbeamError(
        f"base names {path}, which is no Nikon .xtekct, SkyScan .log, Phoenix .pca or XML of RTK; "
        "name one of those"
    )


def in_unit(
    settings: Mapping[str, Any], own: str | None, wanted: object, where: str
) -> dict[str, Any]:
    """The keys that a file gives in its `own` unit, in the length_unit that the user has given."""
    lengths = [key for key in _LENGTHS if key in settings]
    if not (lengths and isinstance(wanted, str) and wanted != own):
        return dict(settings)
    sizes = millimetres_in(own), millimetres_in(wanted)
    if sizes[0] is None or sizes[1] is None:
        raise FanbeamError(
            f"{where} has its lengths in {own!r}, which fanbeam cannot convert to {wanted!r}; "
            "leave out length_unit"
        )
    return {**settings, **{key: settings[key] * (sizes[0] / sizes[1]) for key in lengths}}


def _reader_of(path: Path, text: str) -> _Reader | None:
    lines = "\n".join(filter(None, map(str.strip, text.split("\n"))))
    for reader, mark, _ in _READERS:
        if re.search(mark, lines, re.IGNORECASE | re.MULTILINE):
            return reader
    if re.search(r"^(detector|angles|base|center_offset)\s*=", lines, re.MULTILINE):
        return None
    return next((reader for reader, _, suffix in _READERS if path.suffix.lower() == suffix), None)


def _described(reader: _Reader, path: Path, text: str, stated: Mapping[str, Any]) -> ScanKeys:
    scanner = Description(path=path, stated=stated)
    reader(text, scanner)
    own = scanner.settings
    if "length_unit" in own:
        own = in_unit(own, own["length_unit"], stated.get("length_unit"), str(path))
    return ScanKeys({**own, **stated}, [path], scanner)
