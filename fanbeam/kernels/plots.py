"""Pictures of kernels and their errors."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from fanbeam.common.arrays import Floats
from fanbeam.common.filters import response
from fanbeam.errors import FanbeamError
from fanbeam.files.atomic import replacing
from fanbeam.kernels.accuracy import REFERENCE_ELEMENTS, KernelAccuracy
from fanbeam.kernels.binary import BinaryKernel
from fanbeam.kernels.comparison import FITTED, PUBLISHED, Row
from fanbeam.kernels.spec import KernelSpec
from fanbeam.phantom import REFERENCE_GRID

_SUFFIXES = (".png", ".svg", ".pdf")
_COLOURS = {"shepp-logan": "tab:blue", "ram-lak": "tab:orange"}
_CYCLES = "frequency, cycles per element"


def check_can_plot(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise FanbeamError(f"{path} names no picture format; end it with .png, .svg or .pdf")
    if find_spec("matplotlib") is None:
        raise FanbeamError('plots need matplotlib; run pip install ".[plot]" in the checkout')


def plot_kernel(
    path: Path, kernel: BinaryKernel, spec: KernelSpec, elements: int, accuracy: KernelAccuracy
) -> None:
    """The frequency response and the taps beside the exact ones, and the error they make."""
    exact, binary = spec.exact(elements), kernel.scaled_taps(elements)
    with _figure(path, 2, 2) as ((responses, errors), (taps, image)):
        _draw_response(responses, exact, label="exact", color="black", linewidth=0.8)
        _draw_response(responses, binary, label="binary", linestyle="--")
        responses.set_title(f"{spec.filter_name}: {kernel.groups} groups, {kernel.adders} adders")
        _draw_response_error(errors, binary - exact, label="binary")

        for values, name, colour, size in ((binary, "binary", "C0", 4), (exact, "exact", "k", 1)):
            lag = np.flatnonzero(values)
            taps.plot(lag, np.abs(values[lag]), "o", color=colour, markersize=size, label=name)
        taps.set_xscale("symlog", linthresh=1, linscale=0.3)
        taps.set(
            title="Taps", xlabel="lag", ylabel="magnitude", xlim=(-0.3, elements), yscale="log"
        )
        _draw_error_image(image, accuracy, "Error on the phantom", accuracy.worst or 1)


def plot_comparison(path: Path, rows: list[Row]) -> None:
    """Gilbert's first figure, and what its small differences do to an image."""
    found = {(row.spec.filter, row.label): row for row in rows}
    with _figure(path, 2, 3) as ((responses, errors, prices), (first, second, profile)):
        for name, colour in _COLOURS.items():
            row = found[name, f"{PUBLISHED}, uncorrected"]
            _draw_response(responses, row.spec.exact(REFERENCE_ELEMENTS), label=name, color=colour)
            _draw_response(
                responses,
                row.kernel.scaled_taps(REFERENCE_ELEMENTS),
                label="its binary kernel",
                color=colour,
                ls="--",
            )
            for family, marker in (("gilbert", "o-"), ("auto", "s--"), ("fitted-linear", "^")):
                series = [
                    r for r in rows if (r.spec.filter, r.spec.approximation) == (name, family)
                ]
                points = [(r.kernel.adders, r.accuracy.rms) for r in series]
                label = f"{name}, {family.replace('auto', 'fitted')}"
                prices.loglog(*zip(*points, strict=True), marker, color=colour, label=label)
        responses.set_title("Exact and published binary kernels")
        prices.set(title="Error against adders", xlabel="adders", ylabel="RMS error, HU")
        prices.set_ylim(top=1000)  # Room for the legend.

        limit = 2 * found["shepp-logan", PUBLISHED].accuracy.rms
        for axes, label, colour in ((first, PUBLISHED, "tab:red"), (second, FITTED, "tab:green")):
            row = found["shepp-logan", label]
            wrong = row.kernel.scaled_taps(REFERENCE_ELEMENTS) - row.spec.exact(REFERENCE_ELEMENTS)
            _draw_response_error(errors, wrong, label=f"shepp-logan, {label}", color=colour)
            _draw_error_image(axes, row.accuracy, label, limit)
            middle = row.accuracy.image[REFERENCE_GRID.size // 2]
            profile.plot(REFERENCE_GRID.x, middle, label=label, color=colour)
        for side in (-1, 1):
            profile.axvspan(side * 66.24, side * 69, color="0.8", label="skull" * (side > 0))
        profile.set(title="Along the middle row", xlabel="x, mm", ylabel="error, HU")


@contextmanager
def _figure(path: Path, rows: int, columns: int) -> Iterator[Any]:
    check_can_plot(path)
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.6 * columns, 3.8 * rows), dpi=90, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False)
    yield grid
    for axes in grid.flat:
        if axes.lines:
            axes.legend(fontsize="small")
            axes.grid(alpha=0.3)
    with replacing(path) as temporary:
        figure.savefig(temporary)


def _draw_response(axes: Any, taps: Floats, **style: object) -> None:
    """In the paper's units, where the ramp's gain is its frequency."""
    cycles = np.linspace(0, 0.5, 513)
    axes.plot(cycles, np.abs(response(taps, 2 * np.pi * cycles)) / (2 * np.pi**2), **style)
    axes.set(xlabel=_CYCLES, ylabel="gain", xlim=(0, 0.5))


def _draw_response_error(axes: Any, wrong: Floats, **style: object) -> None:
    cycles = np.geomspace(1 / len(wrong), 0.5, 1000)
    error = response(wrong, 2 * np.pi * cycles) / (2 * np.pi**2 * cycles)
    axes.semilogx(cycles, 100 * error, linewidth=1, **style)
    axes.set(title="Error of the response", xlabel=_CYCLES, ylabel="% of the ramp")


def _draw_error_image(axes: Any, accuracy: KernelAccuracy, title: str, limit: float) -> None:
    half = REFERENCE_GRID.size * REFERENCE_GRID.pixel_size / 2
    picture = axes.imshow(
        accuracy.image, cmap="RdBu_r", vmin=-limit, vmax=limit, extent=(-half, half, -half, half)
    )
    axes.set(title=f"{title}: {accuracy.rms:.2f} HU RMS", xlabel="mm")
    axes.figure.colorbar(picture, ax=axes, label="HU")
