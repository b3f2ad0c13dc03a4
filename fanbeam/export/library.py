"""The C library that plans a scan at run time."""

from collections.abc import Sequence

from fanbeam.core import accelerator, correction, live
from fanbeam.export.c_headers import defines
from fanbeam.export.design import Design

# Firmware's builds name two C files. These are their parts, each after those that it calls.
_PLAN = (
    "plan/common", "plan/statuses", "plan/checksum", "plan/rays", "plan/views", "plan/tiles",
    "plan/accuracy", "plan/smooth_term", "plan/scale", "plan/steps", "plan/tables",
)  # fmt: skip
_LOADING = "records", "plan/loading"
_RUN_ON_STREAMS = "run/common", "run/stream", "run/job"
_RUN_ON_MEMORY = "run/common", "records", "run/lists", "run/memory", "run/job"


def library_files(design: Design) -> dict[str, str]:
    """Its header and sources, and a platform for it in Verilator, by the ends of their names."""
    run: tuple[str, ...] = _RUN_ON_MEMORY if design.accelerator else _RUN_ON_STREAMS
    plan: tuple[str, ...] = (*_PLAN, "plan/counts") if design.accelerator else _PLAN
    if design.is_live:
        plan, run = (*plan, "plan/live"), (*run, "run/live")
    constants = "\n".join(defines(design.name.upper(), _constants(design)))
    return {
        "_lib.h": design.filled("lib.h.in", constants=constants),
        "_plan.c": _joined(design, (*plan, *_LOADING)),
        "_run.c": _joined(design, run),
        "_platform.cpp": design.filled("platform.cpp.in"),
    }


def _joined(design: Design, parts: Sequence[str]) -> str:
    return "\n".join(design.filled(f"{part}.c.in") for part in parts)


def _constants(design: Design) -> dict[str, tuple[object, str]]:
    array, filter_ = design.array_core, design.filter_core
    kernel = filter_.binary_kernel
    stored = design.accelerator.stored_bits if design.accelerator else filter_.formats.value
    constants: dict[str, tuple[object, str]] = {
        "MEMORY_BUS": (int(design.accelerator is not None), "Or else the two streams"),
        "WORD_BITS": (array.word_bits, "Of the lookup and the lanes"),
        "FILTER_BITS": (filter_.word_bits, "The same of the filter"),
        "TABLE_BITS": (array.formats.table, "Of an address in the lookup's tables"),
        "FRACTION_BITS": (array.fraction_bits, "Of the place between two elements"),
        "UPSAMPLING": (array.upsampling, "log2 of the values stored for each element"),
        "LANE_ELEMENTS": (1 << array.formats.element, "That a lane holds"),
        "VIEWS_PER_WEIGHT": (array.views_per_weight, "Lanes that share a weight"),
        "HAS_MATRIX": (int(filter_.smooth_term == "matrix"), "Or else an arc's coefficients"),
        "TERM_FRACTION": (filter_.formats.arc_fraction, "Fraction bits of those"),
        "KERNEL_UNIT": (repr(kernel.gain * 2.0**kernel.shift), "Exact taps / the convolver's"),
        "MOST_VALUE_SHIFT": (filter_.formats.value - stored, "At which every value fits"),
        "LOW_ZEROS": (array.formats.value - stored, "Below a stored value in a lane"),
    }
    if design.accelerator:
        constants |= {
            "VIEW_WORDS": (accelerator.VIEW_WORDS, "Of an entry in the list of views"),
            "WINDOW_WORDS": (accelerator.WINDOW_WORDS, "Of one after a tile's packet"),
            "ROW_WORDS": (accelerator.ROW_WORDS, "Of one in the list of rows"),
            "DARK_FRACTION": (correction.DARK_FRACTION, "Fraction bits of a dark level"),
            "LOG_FRACTION": (correction.LOG_FRACTION, "The same of a flat's logarithm"),
            "LOG_BITS": (correction.LOG_BITS, "All its bits; the next marks a bad element"),
            "LOG_BIAS": (correction.LOG_BIAS, "Added to that logarithm"),
            "MOST_COUNT_SCALE": (2**correction.SCALE_BITS - 1, "That its register takes"),
        }
    if design.is_live:
        constants |= {
            "FEWEST_RING_TURNS": (live.FEWEST_RING_TURNS, "In a live run's ring"),
            "MOST_RING_TURNS": (live.MOST_RING_TURNS, "Likewise"),
        }
    return constants
