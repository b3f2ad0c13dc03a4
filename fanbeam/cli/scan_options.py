"""The options that `reconstruct` and `inspect` share: what to read, and how to prepare it."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import click

from fanbeam.cli.sections import Section
from fanbeam.common import checks
from fanbeam.errors import FanbeamError
from fanbeam.measurement.opening import ReadOptions

_Command = TypeVar("_Command", bound=Callable[..., None])
_Settings = TypeVar("_Settings")

_OPTIONS = (
    click.argument("sinogram"),
    Section.INPUT.option(
        "--dataset", metavar="NAME", help="The array to read, in a file that holds several."
    ),
    Section.INPUT.option(
        "--axes", metavar="ORDER", help="The order of a stack's axes, as in views,slices,elements."
    ),
    Section.INPUT.option(
        "--transpose", is_flag=True, help="The file has a row for each element, not for each view."
    ),
    Section.INPUT.option(
        "--slices", metavar="N|START:STOP",
        help="Take only these slices of a stack or a volume, counted from 0.",
    ),
    Section.INPUT.option(
        "--bin", type=int, metavar="N", help="Average N elements, or in a cone N × N pixels."
    ),
    Section.GEOMETRY.option(
        "--scan", metavar="FILE",
        help="The scan file, or a scanner's .xtekct, .log or .pca file. A sinogram that carries "
        "its geometry needs none.",
    ),
    Section.GEOMETRY.option(
        "--angles", metavar="FILE", help="A file with each view's angle. FILE:NAME picks a column."
    ),
    Section.GEOMETRY.option("--radians", is_flag=True, help="The listed angles are in radians."),
    Section.GEOMETRY.option("--reverse", is_flag=True, help="Change the sign of every angle."),
    Section.GEOMETRY.option(
        "--center", metavar="auto|OFFSET",
        help="Find the axis's offset and a cone's roll, or set the offset in unbinned elements.",
    ),
    Section.GEOMETRY.option(
        "--half-fan", is_flag=True,
        help="The detector was moved aside, and sees a little over half of the object.",
    ),
    Section.COUNTS.option(
        "--flat", metavar="FILE", multiple=True,
        help="Counts with the beam on and no object. It may be repeated.",
    ),
    Section.COUNTS.option(
        "--dark", metavar="FILE", multiple=True,
        help="Counts with the beam off. It may be repeated.",
    ),
    Section.COUNTS.option(
        "--i0", type=float, metavar="COUNT", help="The count in air, in place of --flat."
    ),
    Section.COUNTS.option(
        "--levels", metavar="linear|srgb|GAMMA",
        help="How the pictures' levels stand for light.  [default: as their files are marked]",
    ),
    Section.COUNTS.option(
        "--scale", type=float, metavar="FACTOR", help="Multiply the line integrals by this."
    ),
    Section.REPAIRS.option(
        "--mend/--no-mend", default=True,
        help="Interpolate over bad elements and stray samples.  [default: mend]",
    ),
    Section.REPAIRS.option(
        "--air", metavar="auto", help="Subtract from each view what it reads beside the object."
    ),
    Section.REPAIRS.option(
        "--beam-hardening", metavar="C2[,C3...]",
        help="Correct cupping: each line integral p becomes p + C2 p² + C3 p³ and so on.",
    ),
    Section.REPAIRS.option("--rings", is_flag=True, help="Suppress rings around the axis."),
    Section.REPAIRS.option(
        "--pad", is_flag=True, help="Extend the views of an object that is wider than the detector."
    ),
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
