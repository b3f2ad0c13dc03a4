"""`fanbeam inspect`: what a file holds, and how its scan is understood."""

import warnings
from pathlib import Path
from typing import Any

import click

from fanbeam.cli.scan_options import picked, read_options_from, scan_options
from fanbeam.cli.sections import Section, SectionedCommand
from fanbeam.common import checks
from fanbeam.errors import FanbeamError, FanbeamWarning
from fanbeam.files.atomic import replacing
from fanbeam.files.formats import ChoiceError
from fanbeam.files.images import check_outputs
from fanbeam.measurement.opening import open_measurement
from fanbeam.prepare import overview, preview
from fanbeam.prepare.slices import PrepareOptions


@click.command(cls=SectionedCommand)
@Section.OUTPUT.option(
    "-o", "--output", type=click.Path(path_type=Path), help="Write the picture as a PNG."
)
@scan_options
def command(output: Path | None, **options: Any) -> None:
    """Show what a file holds, and check its geometry.

    It also draws the sinogram and a quick image: in characters, or with -o as a PNG that
    includes the geometry. Of a cone, both are those of the source's plane.
    """
    if output and output.suffix.lower() != ".png":
        raise FanbeamError(f"the picture is a PNG; end {output} with .png")
    # Warnings become rows of the listing, also when an error cuts it short.
    with (
        checks.recording() as record,
        warnings.catch_warnings(action="ignore", category=FanbeamWarning),
    ):
        try:
            study = _study(output, options, record)
        finally:
            _show([("guess", text) for text in record.guesses])
            _show([("check", text) for text in record.warnings])
        if study is None:
            return
        if not record.warnings:
            _show([("check", "nothing found amiss")])
        framing = study.settled.preparation.framing if study.settled else None
        image = preview.quick_image(study.sinogram, framing) if framing else None
    if output:
        panel, view = study.settled.preparation.panel if study.settled else None, None
        if panel and study.miniature and study.miniature.rows:
            view = preview.first_picture(study.miniature, panel.roll)
        with replacing(output) as path:
            geometry = framing.measured if framing else None
            preview.picture(study.sinogram, geometry, image, view).save(path, format="PNG")
        click.echo(f"wrote {output}")
    else:
        click.echo("\n" + preview.in_characters(study.sinogram, image))


def _study(
    output: Path | None, options: dict[str, Any], record: checks.Record
) -> overview.Study | None:
    """Show what is understood. None if the file's contents are all that can be shown."""
    try:
        with open_measurement(
            options["sinogram"], options["scan"], read_options_from(options)
        ) as measurement:
            check_outputs([output] if output else [], measurement.inputs)
            _show(overview.of_measurement(measurement))
            study = overview.Study(measurement, picked(PrepareOptions, options))
            _show(study.rows())
            record.warnings += study.findings()
            return study
    except ChoiceError as error:
        if output or options["dataset"] or error.contents.paths[0] != Path(options["sinogram"]):
            raise
        _show(overview.of_contents(error.contents))
        record.warnings.append(error.advice)
        return None


def _show(rows: list[overview.Row]) -> None:
    for label, text in rows:
        click.echo(f"{label:<15}{text}")
