"""The options that `verilog` and `verify` share: which bus the core is on."""

from collections.abc import Callable
from typing import TypeVar

import click

from fanbeam.core.accelerator import BUSES

_Command = TypeVar("_Command", bound=Callable[..., None])


def bus_options(meaning: str) -> Callable[[_Command], _Command]:
    """`--bus`, with what it means to this command, `--bus-bits` and `--live`."""
    bus = click.option(
        "--bus", type=click.Choice(BUSES, case_sensitive=False), default="stream",
        show_default=True, help=meaning,
    )  # fmt: skip
    bits = click.option(
        "--bus-bits", type=int, metavar="32|64|128", help="Of that master; 64 by default."
    )
    live = click.option(
        "--live", is_flag=True, help="With --bus memory, also take a detector's counts on s_axis."
    )
    return lambda command: bus(bits(live(command)))
