"""Changes the delays at the PHY's pins in a finished build, without placing it again.

nextpnr folds each DELAYG into the IOLOGIC beside its pad, and writes its taps there as the word
`DELAY.DEL_VALUE` of the text configuration. Nothing else that it does depends on that number.
"""

import dataclasses
import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from fanbeam import core, gateware
from fanbeam.boards.board import Board
from fanbeam.boards.checks.placed import Placed
from fanbeam.core.file import core_text
from fanbeam.errors import FanbeamError
from fanbeam.gateware.ethernet.rgmii import MOST_TAPS

_WORD = re.compile(r"(word: IOLOGIC([A-D])\.DELAY\.DEL_VALUE )[01]+")
_CELLS = {"rx": ("rx_ctl", *(f"rx_data{bit}" for bit in range(4))), "tx": ("tx_clk",)}


@dataclass(frozen=True, kw_only=True)
class Record:
    """What a build leaves behind so that it can be packed again."""

    facts: dict[str, str]
    sites: dict[str, str]
    """Each delay's tile and letter, as in R22C0.D, and whether it is `rx` or `tx`."""
    configuration: str
    """A digest of all of it but those delays."""

    def write(self, path: Path) -> None:
        path.write_text(json.dumps(dataclasses.asdict(self), indent=2) + "\n")

    @classmethod
    def read(cls, path: Path) -> "Record | None":
        try:
            return cls(**json.loads(path.read_text()))
        except (OSError, ValueError, TypeError):
            return None

    def delayed(self, configuration: Path, board: Board) -> str:
        """The text of that file, with the delays of `board`."""
        text = configuration.read_text(errors="replace") if configuration.is_file() else ""
        if _digest_without(text, self.sites) != self.configuration:
            raise FanbeamError(
                f"{configuration} is not as its build left it, so it cannot be packed again; "
                "build in another folder"
            )
        return _with_taps(text, self.sites, board.delay_taps)[0]


def record_of(board: Board, placed: Placed, configuration: Path) -> Record | None:
    """None unless every delay stands where it is expected, with the taps that were asked for."""
    cells, sites = placed.netlist["cells"], {}
    for way, names in _CELLS.items():
        ends = tuple(f".rgmii.{name}_delay" for name in names)
        pin, inner = ("PADDI", "Z") if way == "rx" else ("IOLDO", "A")
        nets = {cells[name]["connections"][inner][0] for name in cells if name.endswith(ends)}
        for name, cell in placed.blocks.items():
            if cell["type"].endswith("IOLOGIC") and placed.pins(name).get(pin) in nets:
                sites[_site(cell["attributes"]["NEXTPNR_BEL"])] = way
    text = configuration.read_text()
    if _with_taps(text, sites, board.delay_taps) != (text, sum(map(len, _CELLS.values()))):
        return None
    return Record(facts=facts_of(board), sites=sites, configuration=_digest_without(text, sites))


def facts_of(board: Board) -> dict[str, str]:
    """Digests of all that decides a bitstream but its delays, under a user's words for them."""
    assert board.ethernet is not None
    platform = board.platform()
    chip = board.device, platform.package, platform.speed, platform.default_clk
    pins = platform.resources, platform.connectors, board.hold_high
    folders = Path(__file__).parent, Path(gateware.__path__[0]), Path(core.__path__[0])
    facts = {
        "board": (chip, pins, board.ring, board.ethernet.ping_bytes, board.ethernet.packing),
        "core": core_text(core.load_core(board.core)),
        "clock": board.pll,
        "seed": board.seed,
        "address": board.address,
        "flow": (board.reroute, board.plain),
        "fanbeam": [path.read_bytes() for each in folders for path in sorted(each.rglob("*.py"))],
    }
    return {name: _digest(repr(fact)) for name, fact in facts.items()}


def _site(bel: str) -> str:
    """The tile that holds an IOLOGIC's settings, by `get_pic_tile` in nextpnr's bitstream.cc."""
    x, y, name = bel.split("/")
    column, row, letter = int(x[1:]), int(y[1:]), name[-1]
    if name.startswith("S"):  # At the top or the bottom edge.
        return f"R{row or 1}C{column + (letter == 'B')}.{letter}"
    return f"R{row + 2 * (letter in 'CD')}C{column}.{letter}"


def _with_taps(text: str, sites: Mapping[str, str], taps: Mapping[str, int]) -> tuple[str, int]:
    """The configuration with these taps, and how many of the sites it has."""
    lines, tile, found = text.split("\n"), "", 0
    for number, line in enumerate(lines):
        if line.startswith("."):
            tile = place[0] if (place := re.search(r"R\d+C\d+(?=:)", line)) else ""
        elif (word := _WORD.fullmatch(line)) and (way := sites.get(f"{tile}.{word[2]}")):
            lines[number] = f"{word[1]}{taps[way]:0{MOST_TAPS.bit_length()}b}"
            found += 1
    return "\n".join(lines), found


def _digest_without(text: str, sites: Mapping[str, str]) -> str:
    return _digest(_with_taps(text, sites, dict.fromkeys(_CELLS, 0))[0])


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]
