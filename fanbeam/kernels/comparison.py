"""Every approximation of Ram-Lak and Shepp-Logan, side by side."""

from dataclasses import dataclass, replace

from fanbeam.common.arrays import Progress, no_progress
from fanbeam.kernels.accuracy import REFERENCE_ELEMENTS, KernelAccuracy, measure
from fanbeam.kernels.binary import BinaryKernel
from fanbeam.kernels.spec import KernelSpec

PUBLISHED = "Gilbert, 1 stage"
FITTED = "fitted, 3 powers"


@dataclass(frozen=True, kw_only=True)
class Row:
    """One approximation, designed for the reference phantom's own 512 elements."""

    label: str
    spec: KernelSpec
    kernel: BinaryKernel
    accuracy: KernelAccuracy


def compare(progress: Progress = no_progress) -> list[Row]:
    """Each fitted kernel has as many group boundaries as the published one of its filter."""
    specs = [pair for name in ("shepp-logan", "ram-lak") for pair in _approximations(name)]
    rows = []
    for label, spec in specs:
        kernel = spec.design(REFERENCE_ELEMENTS)
        accuracy = measure(kernel, spec, REFERENCE_ELEMENTS)
        rows.append(Row(label=label, spec=spec, kernel=kernel, accuracy=accuracy))
        progress(len(rows), len(specs))
    return rows


def as_table(rows: list[Row]) -> str:
    """In Markdown, with the columns lined up."""
    lines = [
        ("Filter", "Approximation", "Groups", "Adders", "RMS HU", "Brain bias HU", "Worst HU"),
        ("---", "---", *["---:"] * 5),
    ]
    for row in rows:
        costs = map(str, (row.kernel.groups, row.kernel.adders))
        errors = f"{row.accuracy.rms:.2f}", f"{row.accuracy.bias:+.2f}", f"{row.accuracy.worst:.1f}"
        lines.append((row.spec.filter, row.label, *costs, *errors))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    layout = (
        "| " + " | ".join(f"{{:{'<>'[i > 1]}{width}}}" for i, width in enumerate(widths)) + " |"
    )
    return "\n".join(layout.format(*line) for line in lines)


def _approximations(name: str) -> list[tuple[str, KernelSpec]]:
    gilbert = KernelSpec(filter=name, approximation="gilbert")
    published = gilbert.design(REFERENCE_ELEMENTS)
    fitted = KernelSpec(filter=name, groups=published.groups, stride=published.stride)
    return [
        (f"{PUBLISHED}, uncorrected", replace(gilbert, correction=False)),
        (PUBLISHED, gilbert),
        *((f"Gilbert, {stages} stages", replace(gilbert, stages=stages)) for stages in (2, 3, 4)),
        ("fitted, 1 power", replace(fitted, powers=1)),
        ("fitted, 2 powers", replace(fitted, powers=2)),
        (FITTED, fitted),
        ("fitted linear, 3 powers", replace(fitted, approximation="fitted-linear", stride=None)),
    ]
