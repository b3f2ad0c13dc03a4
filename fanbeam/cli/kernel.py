"""`fanbeam kernel`."""

import json
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from fanbeam.cli.progress import progress_bar
from fanbeam.common import checks
from fanbeam.core import Core, load_core
from fanbeam.core.file import core_text
from fanbeam.errors import FanbeamError
from fanbeam.files.atomic import replacing
from fanbeam.files.formats import split_name
from fanbeam.files.images import check_outputs
from fanbeam.kernels import FILTERS, BinaryKernel, KernelSpec, comparison, plots
from fanbeam.kernels.accuracy import REFERENCE_ELEMENTS, KernelAccuracy, measure
from fanbeam.kernels.binary import signed_digits
from fanbeam.kernels.settings import APPROXIMATIONS, LONGEST
from fanbeam.kernels.taps import read_taps

_FILE = click.Path(path_type=Path)


@click.command("kernel")
@click.option(
    "--filter", "filter_text", metavar="NAME[:CUTOFF]",
    help=f"{', '.join(FILTERS)}; as in hann:0.8.  [default: shepp-logan]",
)  # fmt: skip
@click.option("--taps", metavar="FILE", help="Your own symmetric kernel, as text, .npy or .mat.")
@click.option("--scale", type=float, help="Multiplies the taps; their tail should be −1/k².")
@click.option("--approximation", metavar="NAME", help=f"{', '.join(APPROXIMATIONS)}.")
@click.option("--groups", type=int, help="The boxes of a fitted kernel, besides its centre.")
@click.option("--powers", type=int, help="Signed powers of two in a fitted coefficient.")
@click.option("--stages", type=int, help="Gilbert's kernel, and one less than this many residuals.")
@click.option("--stride", type=int, help="Step between the taps of one group.")
@click.option("--correction/--no-correction", default=None, help="Gilbert's grey-level correction.")
@click.option("--max-error", type=float, metavar="HU", help="Find the cheapest kernel within this.")
@click.option("--elements", type=int, help="The longest view.  [default: 1024, or the core's]")
@click.option("--core", "core_name", metavar="NAME|FILE", help="Start from this core's kernel.")
@click.option("--compare", is_flag=True, help="Compare every approximation instead.")
@click.option("-o", "--output", type=_FILE, metavar="FILE", help="Write a core file that pins it.")
@click.option("--plot", type=_FILE, metavar="FILE", help="Draw a .png, .svg or .pdf.")
@click.option("--report", type=_FILE, metavar="FILE", help="Write the figures as JSON.")
def command(compare: bool, plot: Path | None, report: Path | None, **options: Any) -> None:
    """Design a filter's kernel, and show its cost and error.

    Errors are those of the reference phantom's image, against the exact kernel's.
    """
    given = {name: value for name, value in options.items() if value is not None}
    outputs = [path for path in (options["output"], plot, report) if path]
    inputs = [split_name(given[name])[0] for name in ("taps", "core_name") if name in given]
    check_outputs(outputs, inputs)
    if plot:
        plots.check_can_plot(plot)
    if compare and given:
        raise FanbeamError("--compare has its own kernels; give it only --plot and --report")
    with ExitStack() as files:
        core_file, report_file = (
            path and files.enter_context(replacing(path))
            for path in (given.pop("output", None), report)
        )
        figures = _compare(plot) if compare else _design(core_file, plot, **given)
        if report_file:
            report_file.write_text(json.dumps(figures, indent=2) + "\n", encoding="utf-8")


def _compare(plot: Path | None) -> object:
    with progress_bar("measuring") as progress:
        rows = comparison.compare(progress)
    click.echo(comparison.as_table(rows))
    if plot:
        plots.plot_comparison(plot, rows)
    return [
        {"approximation": row.label}
        | _figures(row.kernel, row.spec, REFERENCE_ELEMENTS, row.accuracy)
        for row in rows
    ]


def _design(
    core_file: Path | None,
    plot: Path | None,
    core_name: str | None = None,
    elements: int | None = None,
    **settings: Any,
) -> object:
    core = load_core(core_name) if core_name else Core()
    if core.cone:
        raise FanbeamError(
            "a cone's core has no convolver to design, as the host filters with the exact kernel; "
            "leave out --core, or choose a cone's filter with `fanbeam reconstruct --filter`"
        )
    longest = core.max_elements
    if elements is not None:
        longest = checks.whole(elements, "--elements", 16, LONGEST)
    core = core.replace(kernel=_spec(core.kernel, longest, **settings), max_elements=longest)
    spec = core.kernel
    if spec.max_error is not None:
        click.echo(f"searching for the cheapest kernel within {spec.max_error:g} HU", err=True)
    kernel = spec.design(longest)
    scans = {
        count: measure(kernel, spec, count) for count in (min(longest, REFERENCE_ELEMENTS), longest)
    }
    accuracy = next(iter(scans.values()))
    click.echo(_description(kernel, spec, longest, scans))
    if plot:
        plots.plot_kernel(plot, kernel, spec, longest, accuracy)
    if core_file:
        text = core_text(core)
        if not core_name:
            size = f"max_elements = {longest}\n\n" if longest != Core().max_elements else ""
            text = size + text[text.index("[kernel]") :]
        core_file.write_text(text, encoding="utf-8")
    return _figures(kernel, spec, longest, accuracy)


def _spec(
    base: KernelSpec,
    longest: int,
    filter_text: str | None = None,
    taps: str | None = None,
    scale: float | None = None,
    **sizes: Any,
) -> KernelSpec:
    """Any size on the command line replaces the whole design of `base`, and keeps its filter."""
    if taps is not None and filter_text is not None:
        raise FanbeamError("--taps stands in place of --filter; give one of them")
    if taps is None and scale is not None:
        raise FanbeamError("--scale multiplies your own taps; give --taps too")
    if taps is not None:
        factor = 1 if scale is None else checks.number(scale, "--scale")
        base = KernelSpec(taps=(factor * read_taps(taps)).tolist())
    elif filter_text is not None:
        base = base.with_filter(filter_text)
    if "stages" in sizes:
        sizes.setdefault("approximation", "gilbert")
    outgrown = base.elements is not None and base.elements < longest
    return replace(base.filter_only, **sizes) if sizes or outgrown else base


def _figures(
    kernel: BinaryKernel, spec: KernelSpec, elements: int, accuracy: KernelAccuracy
) -> dict[str, object]:
    return {
        "filter": spec.filter_name,
        "elements": elements,
        "groups": kernel.groups,
        "powers": kernel.powers,
        "adders": kernel.adders,
        "long_gaps": kernel.long_gaps(elements),
        "order": kernel.order,
        "stride": kernel.stride,
        "rms_hu": accuracy.rms,
        "bias_hu": accuracy.bias,
        "worst_hu": accuracy.worst,
    }


def _description(
    kernel: BinaryKernel, spec: KernelSpec, longest: int, scans: dict[int, KernelAccuracy]
) -> str:
    shape = "piecewise linear" if kernel.order == 2 else "piecewise constant"
    if kernel.stride > 1:
        shape += f" with a stride of {kernel.stride}"
    if kernel.offset_taps:
        shape += ", with grey-level correction"
    lines = ["reach  coefficient"]
    for reach, coefficient in kernel.windows:
        terms = (
            f"{'+-'[sign < 0]} 2^{shift:<2}" for sign, shift in signed_digits(coefficient)[::-1]
        )
        lines.append(f"{reach:5}  {' '.join(terms).rstrip()}")
    lines += [
        "",
        f"{spec.filter_name} for up to {longest} elements, {shape}",
        f"groups     {kernel.groups} on each side, and the centre",
        f"adders     {kernel.adders}, for {kernel.powers} powers of two; no multipliers",
        f"long gaps  {kernel.long_gaps(longest)}, at two block RAMs each",
    ]
    if (kernel.order, kernel.stride) != (1, 1):
        lines.append(f"idle       about {kernel.reach} clocks after each view")
    lines += [
        f"error      {accuracy.rms:.2f} HU RMS, at worst {accuracy.worst:.1f}, brain bias "
        f"{accuracy.bias:+.2f} (phantom on {count} elements)"
        for count, accuracy in scans.items()
    ]
    return "\n".join(lines)
