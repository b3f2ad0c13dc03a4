"""The options that `reconstruct` and `inspect` share: what to read, and how to prepare it."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import click

from fanbeam.common import checks
from fanbeam.errors import FanbeamError
from fanbeam.measurement.opening import ReadOptions

_Command = TypeVar("_Command", bound=Callable[..., None])
_Settings = TypeVar("_Settings")

_OPTIONS = (
    click.argument("sinogram"),
    click.option(
        "--scan", metavar="FILE",
        help="The scan file, or a scanner's .xtekct, .log or .pca; some sinograms need none.",
    ),
    click.option("--dataset", metavar="NAME", help="Which array, in a file with several."),
    click.option("--axes", metavar="ORDER", help="A stack's axes, as in views,slices,elements."),
    click.option("--transpose", is_flag=True, help="The file has a row for each element."),
    click.option("--slices", metavar="N|START:STOP", help="Part of a stack or volume, from 0."),
    click.option("--bin", type=int, metavar="N", help="Average N elements; of a cone, N × N."),
    click.option("--angles", metavar="FILE", help="Each view's angle; FILE:NAME picks a column."),
    click.option("--radians", is_flag=True, help="The listed angles are in radians."),
    click.option("--reverse", is_flag=True, help="Change the sign of every angle."),
    click.option(
        "--center", metavar="auto|OFFSET",
        help="Set the axis's offset, in unbinned elements, or find it and a cone's roll.",
    ),
    click.option(
        "--flat", metavar="FILE", multiple=True, help="Counts with no object; repeatable."
    ),
    click.option("--dark", metavar="FILE", multiple=True, help="Counts with no beam; repeatable."),
    click.option("--i0", type=float, metavar="COUNT", help="One count in place of a flat."),
    click.option(
        "--levels", metavar="linear|srgb|GAMMA",
        help="How pictures' levels stand for light.  [default: as their files are marked]",
    ),
    click.option("--scale", type=float, metavar="FACTOR", help="Multiply the line integrals."),
    click.option(
        "--beam-hardening", metavar="C2[,C3...]",
        help="Correct cupping: each line integral p becomes p + C2 p² + C3 p³ and so on.",
    ),
    click.option("--air", metavar="auto", help="Level each view by the air beside the object."),
    click.option(
        "--mend/--no-mend", default=True,
        help="Mend stuck, hot and noisy elements and zingers.  [default: mend]",
    ),
    click.option("--rings", is_flag=True, help="Suppress rings."),
    click.option("--pad", is_flag=True, help="Continue the views of an object that overflows."),
    click.option("--half-fan", is_flag=True, help="The detector was moved aside to see more."),
)  # fmt: skip


def scan_options(command: _Command) -> _Command:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def picked(kind: type[_Settings], options: Mapping[str, Any]) -> _Settings:
    """A dataclass of settings, filled from the options that have its fields' names."""
    assert dataclasses.is_dataclass(kind)
    return kind(**{field.name: options[field.name] for field in dataclasses.fields(kind)})


def read_options_from(options: Mapping[str, Any]) -> ReadOptions:
    reading = picked(ReadOptions, options)
    if options["i0"] is None:
        return reading
    if reading.flat:
        raise FanbeamError("--i0 stands in place of --flat; give only one of them")
    return dataclasses.replace(reading, flat=checks.positive(options["i0"], "--i0"))
