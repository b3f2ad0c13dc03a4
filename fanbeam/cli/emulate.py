"""`fanbeam emulate`."""

import signal
from typing import TYPE_CHECKING

import click

from fanbeam.cli.board_options import chosen_board
from fanbeam.core import load_core
from fanbeam.core.file import core_text
from fanbeam.errors import FanbeamError

if TYPE_CHECKING:
    from fanbeam.boards import Board
    from fanbeam.sim.emulator import Noise
    from fanbeam.sim.ethernet.emulator import EthernetEmulator
    from fanbeam.sim.ethernet.network import Faults
    from fanbeam.sim.served import ServedBoard

_ROUND_TRIP_US, _MOST_ROUND_TRIP_US = 100, 5000


@click.command("emulate")
@click.argument("board_name", metavar="BOARD")
@click.option("--core", metavar="NAME|FILE", help="Another core than the board's own.")
@click.option("--first-light", is_flag=True, help="The design that `build --first-light` makes.")
@click.option(
    "--corrupt", type=click.FloatRange(0, 0.5), default=0.0, metavar="CHANCE",
    help="Corrupt each frame, or each serial byte, both ways, with this chance.",
)  # fmt: skip
@click.option(
    "--drop", type=click.FloatRange(0, 0.5), default=0.0, metavar="CHANCE",
    help="Drop each frame, or each serial byte, both ways, with this chance.",
)  # fmt: skip
@click.option(
    "--round-trip-us", type=click.FloatRange(0, _MOST_ROUND_TRIP_US), metavar="N",
    help=f"Ethernet: the round trip in simulated microseconds, if not {_ROUND_TRIP_US}.",
)  # fmt: skip
@click.option(
    "--stray", type=click.FloatRange(0, 1), metavar="CHANCE",
    help="Ethernet: put other traffic before each of the host's frames with this chance.",
)  # fmt: skip
@click.option("--seed", type=int, default=0, help="Seed of those faults.")
def command(
    board_name: str,
    core: str | None,
    first_light: bool,
    corrupt: float,
    drop: float,
    round_trip_us: float | None,
    stray: float | None,
    seed: int,
) -> None:
    """Simulate a whole board, down to its pins.

    It prints a port for --port, and runs until it is interrupted.

    BOARD is ecpix5-85f, colorlight-i9, colorlight-5a-75b, ulx3s-85f, ulx3s-25f, icebreaker or a
    board's .py file. For cones, it is ecpix5-85f-cone or colorlight-i9-cone. The one line of output
    is the port to give to `fanbeam reconstruct --engine board --port`.
    """
    from fanbeam.sim.emulator import Emulator, Noise, SerialPins
    from fanbeam.sim.ethernet.network import Faults

    board = chosen_board(board_name, core, first_light)
    given = {"--round-trip-us": round_trip_us, "--stray": stray}
    for option, value in (given | {"--corrupt": corrupt, "--drop": drop}).items():
        if value != value:
            raise FanbeamError(f"{option} must be a number, not {value}")
        if option in given and value is not None and not board.ethernet:
            raise FanbeamError(f"{option} means nothing to a serial board; leave it out")
    click.echo("Compiling the design, unless it is cached...", err=True)
    if board.ethernet:
        faults = Faults(corrupt, drop, 2 * seed), Faults(corrupt, drop, 2 * seed + 1)
        delay = _ROUND_TRIP_US if round_trip_us is None else round_trip_us
        networked = _on_a_network(board, faults, delay, stray or 0.0, seed)
        _serve(networked)
        _summarize(networked.network.pins.clocks, "frames", *faults)
    else:
        wires = Noise(corrupt, drop, 2 * seed), Noise(corrupt, drop, 2 * seed + 1)
        serial = Emulator(SerialPins.of(board.design()), to_board=wires[0], from_board=wires[1])
        _serve(serial)
        _summarize(serial.pins.clocks, "bytes", *wires)


def _on_a_network(
    board: "Board", faults: tuple["Faults", "Faults"], round_trip_us: float, stray: float, seed: int
) -> "EthernetEmulator":
    from fanbeam.sim.ethernet.emulator import EthernetEmulator
    from fanbeam.sim.ethernet.network import Network
    from fanbeam.sim.ethernet.pins import RgmiiPins, cached_board_verilog

    facts = core_text(load_core(board.core)), board.pll.mhz, board.ethernet, board.ring, board.ip
    pins = RgmiiPins(cached_board_verilog(repr(facts), board.design), float(board.pll.mhz) * 1e6)
    network = Network(
        pins, board.address, round_trip_us=round_trip_us, to_board=faults[0],
        from_board=faults[1], stray=stray, seed=seed,
    )  # fmt: skip
    return EthernetEmulator(network)


def _serve(emulator: "ServedBoard") -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: emulator.stop())
    click.echo("Ready; Ctrl-C stops the board. Its port is", err=True)
    click.echo(emulator.port)
    emulator.serve()


def _summarize(clocks: int, unit: str, there: "Noise | Faults", back: "Noise | Faults") -> None:
    click.echo(
        f"{clocks} clocks, {there.carried} {unit} in, {back.carried} out, "
        f"{there.corrupted + back.corrupted} corrupted, {there.dropped + back.dropped} dropped",
        err=True,
    )
