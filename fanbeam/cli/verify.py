"""`fanbeam verify`."""

import sys
from itertools import groupby
from pathlib import Path

import click

from fanbeam.cli.bus_options import bus_options
from fanbeam.core import load_core
from fanbeam.core.accelerator import accelerator_for


@click.command("verify")
@click.option(
    "--core", default="ulx3s-85f", show_default=True, metavar="NAME|FILE",
    help="A named core, or a core file.",
)  # fmt: skip
@bus_options("With memory, only the bench of the core behind its AXI4 master.")
@click.option(
    "--block", "blocks", multiple=True, metavar="BLOCK",
    help="Only this bench, such as convolver, array or core; repeatable.",
)  # fmt: skip
@click.option("--match", default="", metavar="TEXT", help="Only the tests with this in their name.")
@click.option(
    "--simulator", default="verilator", show_default=True, metavar="verilator|icarus",
    help="Icarus is slower, and also finds undefined outputs.",
)  # fmt: skip
@click.option("--seed", type=click.IntRange(0, 2**32 - 1), default=1, help="Of data and stalls.")
@click.option(
    "--waves", type=click.Path(path_type=Path), metavar="FILE.vcd", help="Keep waveforms."
)
@click.option(
    "--log", type=click.Path(path_type=Path), metavar="FILE", help="Keep cocotb's output."
)
@click.option("--fail-fast", is_flag=True, help="Stop at the first test that fails.")
def command(
    core: str,
    bus: str,
    bus_bits: int | None,
    live: bool,
    blocks: tuple[str, ...],
    match: str,
    simulator: str,
    seed: int,
    waves: Path | None,
    log: Path | None,
    fail_fast: bool,
) -> None:
    """Test a core's Verilog against the golden model.

    The exit status is 0 if every test passes, and 1 if any fails.
    """
    from fanbeam.sim.verify import verify

    chosen = load_core(core)
    accelerator = accelerator_for(chosen, bus, bus_bits, live=live)
    checks = verify(
        chosen, blocks=blocks, match=match, simulator=simulator.lower(), seed=seed,
        waves=waves, log=log, fail_fast=fail_fast, status=lambda text: click.echo(text, err=True),
        bus_bits=accelerator.bus_bits if accelerator else None, live=live,
    )  # fmt: skip
    for block, group in groupby(checks, key=lambda check: check.block):
        listed = list(group)
        failed = [check for check in listed if check.failure]
        click.echo(f"{block}: {len(listed) - len(failed)} of {len(listed)} passed")
        for check in failed:
            click.echo(f"  {check.name}: {check.failure}")
    failures = sum(check.failure is not None for check in checks)
    if failures:
        click.echo(f"FAIL: {failures} of {len(checks)} tests, with seed {seed}")
        sys.exit(1)
    click.echo(f"PASS: {len(checks)} of {len(checks)} tests, with seed {seed}")
