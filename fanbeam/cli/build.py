"""`fanbeam build`."""

import dataclasses
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click
from tqdm import tqdm

from fanbeam.cli.board_options import chosen_board
from fanbeam.common.checks import warn
from fanbeam.core import Core, load_core
from fanbeam.core.registers import MIN_ELEMENTS
from fanbeam.core.udp_protocol import DEFAULT_IP
from fanbeam.errors import FanbeamError


@click.command("build")
@click.argument("board_name", metavar="BOARD")
@click.option(
    "-o", "--output", "folder", required=True, type=click.Path(path_type=Path), metavar="DIR",
    help="Folder for the bitstream, report.json, core.toml and the tools' logs.",
)  # fmt: skip
@click.option("--core", metavar="NAME|FILE", help="Another core than the board's own.")
@click.option("--scan", metavar="FILE", help="Check first that the core holds this scan.")
@click.option("--seed", type=int, help="Seed of place and route, if not the board's own.")
@click.option("--clock", type=float, metavar="MHZ", help="Core clock, if not the board's own.")
@click.option("--ip", metavar="ADDRESS", help=f"An Ethernet board's address; else {DEFAULT_IP}.")
@click.option("--baud", type=int, metavar="RATE", help="A serial board's rate, if not its highest.")
@click.option(
    "--rx-delay", type=float, metavar="NS",
    help="Ethernet: delay of the data that come in. A finished build in DIR is only packed again.",
)  # fmt: skip
@click.option("--tx-delay", type=float, metavar="NS", help="Likewise, of the clock that goes out.")
@click.option("--first-light", is_flag=True, help="A small, slow core, to try the link first.")
@click.option("--program", is_flag=True, help="Load the board with openFPGALoader afterwards.")
@click.option("--cable", metavar="NAME", help="With --program: openFPGALoader's JTAG adapter.")
def command(
    board_name: str,
    folder: Path,
    core: str | None,
    scan: str | None,
    seed: int | None,
    clock: float | None,
    ip: str | None,
    baud: int | None,
    rx_delay: float | None,
    tx_delay: float | None,
    first_light: bool,
    program: bool,
    cable: str | None,
) -> None:
    """Build a bitstream.

    BOARD is ecpix5-85f, colorlight-i9, colorlight-5a-75b, ulx3s-85f, ulx3s-25f, icebreaker or a
    board's .py file. For cones, it is ecpix5-85f-cone or colorlight-i9-cone.
    """
    from fanbeam.boards import build, loader
    from fanbeam.boards.flow import bitstream_path, repack, why_no_repack

    board = chosen_board(board_name, core, first_light, seed=seed, ip=ip)
    if clock is not None:
        board = dataclasses.replace(board, clock_mhz=clock)
    board = board.with_delays(rx_ns=rx_delay, tx_ns=tx_delay)
    if baud is not None:
        board = board.at_baud(baud)
    if scan is not None:
        _check_scan(load_core(board.core), scan)
    if program:
        loader.loader_command(board)
    elif cable is not None:
        raise FanbeamError("--cable is only for loading the board; add --program")
    has_delays = rx_delay is not None or tx_delay is not None
    if has_delays and not (reason := why_no_repack(board, folder)):
        click.echo(f"Packing the build in {folder} again", err=True)
        report = repack(board, folder)
    else:
        if has_delays and (folder / "report.json").exists():
            click.echo(f"Building {folder} anew, as {reason}", err=True)
        with _status_line() as status:
            report = build(board, folder, status)
    bitstream = bitstream_path(board, folder)
    plural = "s" * (report["lanes"] > 1)
    click.echo(
        "{bitstream}: {lanes} lane{s} at {clock_mhz:g} MHz (closes at {fmax_mhz:.1f}), "
        "{luts} LUTs, {brams} block RAMs, {dsps} multipliers".format(
            bitstream=bitstream, s=plural, **report
        )
    )
    if board.ethernet:
        click.echo("Delays: --rx-delay {rx_delay_ns:g} --tx-delay {tx_delay_ns:g}".format(**report))
        click.echo(f"Once it is loaded, its port is udp://{board.address}")
    if program:
        loader.program(board, bitstream, cable)


def _check_scan(core: Core, path: str) -> None:
    from fanbeam.planning.planner import check_holds, check_holds_cone
    from fanbeam.scan import Scan

    scan = Scan.load(path)
    views, elements = scan.shape
    if scan.row_pitch:
        check_holds_cone(core, views or 1)
    else:
        check_holds(core, views or 1, elements or MIN_ELEMENTS)
    if views is None:
        # A picture is two views to a cone's core.
        most = core.max_views // 2 if core.cone else core.max_views
        warn(f"{path} does not give views, so check them yourself: the core holds {most}")


@contextmanager
def _status_line() -> Iterator[Callable[[str], None]]:
    """One changing line on a terminal. In a log, a line for each stage and each half minute."""
    if sys.stderr.isatty():
        with tqdm(bar_format="{elapsed} {desc}", leave=False) as line:
            yield line.set_description_str
        return
    started = shown_at = time.monotonic()
    shown_stage = ""

    def show(text: str) -> None:
        nonlocal shown_at, shown_stage
        now, stage = time.monotonic(), text.partition(":")[0]
        if stage != shown_stage or now - shown_at > 30:
            click.echo(f"{tqdm.format_interval(now - started)} {text}", err=True)
            shown_at, shown_stage = now, stage

    yield show
