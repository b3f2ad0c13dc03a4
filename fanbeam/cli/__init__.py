"""The `fanbeam` command. Each subcommand is the `command` of the module of its name."""

import atexit
import gc
import importlib
import os
import signal
import sys
import warnings
from pathlib import Path
from typing import TextIO

import click

from fanbeam.errors import FanbeamError, FanbeamWarning

__all__ = ["main"]

_COMMANDS = (
    "demo", "reconstruct", "inspect", "phantom", "kernel", "verilog", "verify", "build", "emulate",
    "selftest",
)  # fmt: skip


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="fanbeam")
def _fanbeam() -> None:
    """Generate, verify and run FPGA gateware that reconstructs CT images."""


def _show_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    file: TextIO | None = None,
    line: str | None = None,
) -> None:
    _tell(f"fanbeam: warning: {message}")


def _tell(line: str) -> None:
    """On standard error, if anyone still listens there."""
    try:
        click.echo(line, err=True)
    except (OSError, ValueError):
        _discard(2)
        sys.stderr = os.fdopen(2, "w", closefd=False)


def _discard(descriptor: int) -> None:
    null = os.open(os.devnull, os.O_RDWR)
    if null != descriptor:
        os.dup2(null, descriptor)
        os.close(null)
    os.set_inheritable(descriptor, True)


def _fill_closed_streams() -> None:
    """Otherwise the next file to be opened takes a closed stream's number, and gets its text."""
    for descriptor, name in enumerate(("stdin", "stdout", "stderr")):
        try:
            os.fstat(descriptor)
        except OSError:
            _discard(descriptor)
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open("r+"))  # noqa: SIM115


def main(arguments: list[str] | None = None) -> None:
    """Run the command. A user's mistake ends with one message and exit status 2."""
    _fill_closed_streams()
    # Otherwise the interpreter spends a fifth of a second taking SciPy apart.
    atexit.register(gc.freeze)
    with warnings.catch_warnings():
        warnings.simplefilter("default", FanbeamWarning)
        warnings.showwarning = _show_warning
        # A kill then unwinds like Ctrl-C, which removes unfinished outputs and stops the tools.
        previous = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
        try:
            _fanbeam.main(arguments, prog_name="fanbeam")
        except (FanbeamError, OSError) as error:
            _tell(f"fanbeam: error: {error}")
            sys.exit(2)
        finally:
            signal.signal(signal.SIGTERM, previous)
