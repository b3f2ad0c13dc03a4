"""`fanbeam selftest`."""

import platform
import sys
from importlib import metadata

import click

from fanbeam.core import load_core, registers
from fanbeam.core.presets import name_of
from fanbeam.errors import LinkError

_COUNTS_SECONDS = 10.0
_COUNTS_SECONDS_AFTER_FAILURE = 1.0


@click.command("selftest")
@click.option("--port", required=True, help="The board: udp://HOST[:PORT], or a serial port.")
@click.option("--core", metavar="NAME|FILE", help="The build's core.toml, if it is no named core.")
@click.option(
    "--rounds", type=click.IntRange(1, 100_000), default=1, metavar="N",
    help="Run every case this often, with new data: to warm the board up, say.",
)  # fmt: skip
@click.option("--seed", type=click.IntRange(0), default=1, help="Of the first round's data.")
@click.option("--quick", is_flag=True, help="Small cases, for an emulated board.")
def command(port: str, core: str | None, rounds: int, seed: int, quick: bool) -> None:
    """Test a board against the golden model.

    It runs hard jobs at full rate, and compares every pixel. The report names no address or file,
    so it can be passed on. The exit status is 0 if every case passes, and 1 if any fails.
    """
    click.echo(
        f"fanbeam {metadata.version('fanbeam')}, Python {platform.python_version()}, "
        f"{platform.system()} on {platform.machine()}"
    )
    try:
        failures, count = _run_cases(port, core, range(seed, seed + rounds), quick)
    except LinkError:
        # A link that loses most frames is where the counts tell most.
        _show_frames(port, _COUNTS_SECONDS_AFTER_FAILURE)
        raise
    _show_frames(port, _COUNTS_SECONDS)
    click.echo(f"FAIL: {failures} of {count} cases" if failures else f"PASS: {count} cases")
    sys.exit(int(failures > 0))


def _show_frames(port: str, seconds: float) -> None:
    from fanbeam.host.udp.address import looks_like_network
    from fanbeam.host.udp.ownership import frame_counts

    if not looks_like_network(port):
        return
    try:
        counts = frame_counts(port, seconds)
    except LinkError:
        click.echo("frames: no counts, as the board does not answer")
        return
    if counts is None:
        click.echo("frames: no counts, as this bitstream is too old to keep them")
        return
    click.echo(f"frames: {counts.good} good, {counts.bad} bad check sequences since loading")
    if counts.bad:
        click.echo("     if the bad ones grow with each run, try another cable or --rx-delay")


def _run_cases(port: str, core: str | None, seeds: range, quick: bool) -> tuple[int, int]:
    """How many failed, and how many there were."""
    from fanbeam.host.ports import open_board
    from fanbeam.host.selftest import findings
    from fanbeam.host.session import identify
    from fanbeam.host.udp.port import UdpPort

    failures = count = 0
    with open_board(port) as board:
        found = identify(board, None if core is None else load_core(core))
        (clock_hz,) = board.read([registers.CLOCK_HZ.address])
        click.echo(
            f"core {name_of(found)}: {found.lanes} lane{'s' * (found.lanes > 1)}, "
            f"fingerprint {found.fingerprint:08x}, "
            + (f"{clock_hz / 1e6:g} MHz" if clock_hz else "clock unknown")
        )
        for number in seeds:
            for each in findings(board, found, number, quick=quick):
                count, failures = count + 1, failures + bool(each.fault)
                click.echo(
                    f"{'FAIL' if each.fault else 'ok':4} seed {number}, {each.case + ':':24}"
                    f"{each.pixels:7} pixels, {each.cycles:10} cycles, "
                    f"{2e-6 * each.words / max(each.seconds, 1e-6):7.3g} MB/s"
                    + (f"\n     {each.fault}" if each.fault else "")
                )
        if isinstance(board, UdpPort):
            counts = (f"{n} {name.replace('_', ' ')}" for name, n in vars(board.counters).items())
            click.echo(f"link: round trip {board.round_trip * 1e6:.0f} µs; {', '.join(counts)}")
    return failures, count
