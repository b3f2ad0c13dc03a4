"""The C planner against the Python one."""

import re
from contextlib import suppress

import numpy as np
import pytest
from c_library import DETECTORS, PROGRAMS, STRICT, Library, Refused, scan_numbers
from hypothesis import example, given, settings
from hypothesis import strategies as st
from tools import run

import fanbeam
from fanbeam.core import load_core
from fanbeam.core.accelerator import Accelerator, Errors
from fanbeam.export.design import Design
from fanbeam.files.images import WATER
from fanbeam.model import correction_for
from fanbeam.model.accelerator import run_slice
from fanbeam.model.live import live_image
from fanbeam.phantom import HEAD, hounsfield_rms, reference_scan
from fanbeam.planning.planner import plan_scan
from fanbeam.prepare.grid import choose_grid
from fanbeam.prepare.redundancy import short_scan_weights

pytestmark = pytest.mark.filterwarnings("ignore::fanbeam.FanbeamWarning")
GOOD = [0, 570, 1040, 3.4, 0, 90, 128, 0, 4, 0, 0, 0, 0, 0]


def library_for(factory, name, on_memory):
    core = load_core(name)
    accelerator = Accelerator(core=core, live=name == "ecpix5-85f") if on_memory else None
    return Library(Design(core=core, name="ct", accelerator=accelerator), factory.mktemp("c"))


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return library_for(tmp_path_factory, "ecpix5-85f", True)


@pytest.fixture(scope="module")
def streaming(tmp_path_factory):
    return library_for(tmp_path_factory, "ulx3s-25f", False)


@st.composite
def scans(draw):
    detector = draw(st.sampled_from(DETECTORS))
    views, elements = draw(st.integers(60, 240)), draw(st.integers(96, 700))
    distance, offset = draw(st.floats(280, 2000)), draw(st.floats(-3, 3))
    arc = draw(st.sampled_from([180, 360] if detector == "parallel" else [360, -360, 240, -330]))
    angles = draw(st.floats(-400, 400)) + arc / views * np.arange(views)
    rng = np.random.default_rng(views)
    if draw(st.booleans()):
        angles = rng.permutation(angles + rng.uniform(-0.2, 0.2, views) * arc / views)
    keys = {"detector": detector, "center_offset": offset, "angles": angles.tolist()}
    if detector == "parallel":
        return fanbeam.Scan(detector_pitch=230 / elements, **keys), views, elements
    magnified = draw(st.floats(1, 3))
    keys |= {"source_to_center": distance, "source_to_detector": magnified * distance}
    return fanbeam.Scan(detector_pitch=240 * magnified / elements, **keys), views, elements


@st.composite
def images(draw):
    size, zoomed = draw(st.integers(8, 70)), draw(st.booleans())
    center = (draw(st.floats(-60, 60)), draw(st.floats(-60, 60))) if zoomed else (0, 0)
    return size, draw(st.floats(0.2, 3)) if zoomed else None, center


def error_from_float(library, scan, views, elements, size, pixel_size, center):
    sinogram = HEAD.sinogram(scan.geometry(views, elements))
    found = library.image(scan_numbers(scan, views, elements, size, pixel_size, center), sinogram)
    exact = fanbeam.reconstruct(
        sinogram, scan, size=size, pixel_size=pixel_size, image_center=center, engine="float"
    ).image
    np.testing.assert_array_equal(found[exact == 0], 0)
    return np.sqrt(np.mean((found - exact)[exact != 0] ** 2)) / exact.max()


@settings(phases=["generate"])
@given(scans(), images())
def test_a_drawn_scan_gives_the_floating_point_image(library, scan, image):
    assert error_from_float(library, *scan, *image) < 0.0025


@pytest.mark.parametrize(
    ("name", "detector", "elements", "image"),
    [
        ("ecpix5-85f", "flat", 4096, (40, 0.06, (0, 87))),
        ("ecpix5-85f", "uniform", 2000, (300, None, (0, 0))),
        ("ulx3s-25f", "arc", 500, (150, None, (0, 0))),
    ],
)
def test_wide_detectors_and_many_tiles(tmp_path_factory, name, detector, elements, image):
    scan = reference_scan(detector, views=120, elements=elements, detector_pitch=430 / elements)
    library = library_for(tmp_path_factory, name, True)
    assert error_from_float(library, scan, 120, elements, *image) < 0.0025


@settings(phases=["generate"])
@given(scans(), st.none() | st.integers(1, 300), st.none() | st.floats(0.5, 4))
@example((reference_scan(views=160, elements=650, detector_pitch=0.66), 160, 650), 1, None)
def test_the_grid_and_the_weights_are_the_python_planners(streaming, scan, size, pixel_size):
    geometry = scan[0].geometry(*scan[1:])
    if geometry.detector == "uniform":
        with pytest.raises(Refused, match="smooth_term"):
            streaming.plan(scan_numbers(*scan))
        return
    grid, weights = choose_grid(geometry, size, pixel_size), short_scan_weights(geometry)
    try:
        planned = streaming.plan(scan_numbers(*scan, size, pixel_size))
    except Refused:
        with pytest.raises(fanbeam.FanbeamError, match="cannot follow"):
            plan_scan(load_core("ulx3s-25f"), geometry, grid, windows=False)
        return
    assert (planned.size, planned.pixel_size) == (grid.size, pytest.approx(grid.pixel_size))
    np.testing.assert_allclose(planned.weights, 1 if weights is None else weights / 2, atol=1e-3)
    filled = streaming.saved("image", np.int32).reshape(grid.size, -1)
    np.testing.assert_array_equal(filled, grid.within(geometry.fov_radius))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({1: 2000}, "make no scanner"),
        ({3: float("nan")}, "make no scanner"),
        ({4: 64}, "make no scanner"),
        ({8: 2}, "180 degrees plus the fan"),
        ({8: np.radians(4)}, "in degrees"),
        ({9: 4097}, "1 to 4096"),
        ({9: 8, 10: 1, 11: 500}, "field of view"),
        ({6: 4097}, "larger core"),
        ({5: 40000, 8: 360 / 40000}, "larger core"),
        ({0: 2, 3: 14}, "cannot follow"),
    ],
)
def test_what_the_core_cannot_do_is_refused(library, changes, message):
    with pytest.raises(Refused, match=message):
        library.plan([changes.get(place, number) for place, number in enumerate(GOOD)])


_WHOLE = st.sampled_from([-(2**31), -1, 0, 1, 2, 3, 33, 4096, 2**31 - 1])


@settings(max_examples=100, phases=["explicit", "generate"])
@given(
    st.dictionaries(st.sampled_from([1, 2, 3, 4, 7, 8, 10, 11, 12]), st.floats(), max_size=2),
    st.dictionaries(st.sampled_from([5, 6, 9]), _WHOLE, max_size=1),
    st.integers(0, 4),
)
@example({10: 1e-15}, {9: 1}, 0)
@example({10: 1e15}, {9: 1}, 1)
def test_no_numbers_upset_the_sanitizers(library, numbers, counts, detector):
    changes = {0: detector} | numbers | counts
    with suppress(Refused):
        planned = library.plan([changes.get(place, number) for place, number in enumerate(GOOD)])
        assert 1 <= planned.size <= 4096 and 0 < planned.unit < np.inf


@pytest.mark.parametrize("case", re.findall(r"  CASE\((\w+)", (PROGRAMS / "misuse.c").read_text()))
def test_misuse_is_refused_on_either_bus(library, streaming, case):
    assert library.output_of("misuse", case) == "done\n"
    assert streaming.output_of("misuse", case) == "done\n"


@pytest.mark.parametrize(
    "case", re.findall(r"  BUS_CASE\((\w+)", (PROGRAMS / "misuse.c").read_text())
)
def test_misuse_that_only_a_memory_bus_allows_is_refused(library, case):
    assert library.output_of("misuse", case) == "done\n"


def counted(library, scan, sinogram):
    """Noisy counts, whose calibration the firmware is given, and their floating-point image."""
    rng, elements = np.random.default_rng(0), sinogram.shape[1]
    dark, flat = rng.uniform((300, 45_000), (500, 60_000), (elements, 2)).astype("<f4").T
    bad = np.isin(np.arange(elements), (0, 40, 41, 99))
    (library.folder / "calibration").write_bytes(dark.tobytes() + flat.tobytes() + bad.tobytes())
    counts = np.rint(dark + rng.poisson((flat - dark) * np.exp(-sinogram))) * ~bad
    integrals, good = np.log((flat - dark)[~bad] / (counts - dark)[:, ~bad]), np.flatnonzero(~bad)
    mended = np.array([np.interp(np.arange(elements), good, view) for view in integrals])
    exact = fanbeam.reconstruct(mended, scan, size=96, pixel_size=2.1, engine="float").image
    return counts.astype(np.uint16), correction_for(dark, flat, bad, largest=1), exact


@pytest.mark.parametrize(("arc", "largest"), [(360, 0), (240, 5), (-335, 2)])
def test_counts_of_any_scan_give_the_floating_point_image(library, arc, largest):
    scan = reference_scan(views=181, elements=200, angles={"start": 7, "step": arc / 181})
    counts, correction, exact = counted(library, scan, HEAD.sinogram(scan.geometry(181, 200)))
    numbers, errors = scan_numbers(scan, 181, 200, 96, 2.1), []
    while not errors or errors[-1]:
        planned = library.plan([*numbers, *errors], "counts", largest, 0)
        program = library.program(planned)
        pixels, flags = run_slice(library.design.accelerator, program, counts)
        errors.append(flags)
    assert any(Errors.SAMPLE_OVERFLOW in flags for flags in errors) == (largest == 2)
    assert (program.weights is None) == (arc == 360) and (planned.weights == 1).all()
    np.testing.assert_array_equal(program.correction.flats, correction.flats)
    assert hounsfield_rms(pixels.reshape(96, 96) * planned.unit, exact, exact != 0) < 2.5


@pytest.mark.parametrize("jitter", [0, 0.3])
def test_a_live_image_is_the_floating_point_one_wherever_it_begins(library, jitter):
    steps = np.arange(361) + np.random.default_rng(0).uniform(-jitter, jitter, 361)
    scan = reference_scan(angles=(-360 / 361 * steps).tolist())
    counts, _, exact = counted(library, scan, HEAD.sinogram(scan.geometry(361, 512)))
    planned = library.plan(scan_numbers(scan, 361, 512, 96, 2.1), "live", 0, 2 * WATER)
    arrived = np.roll(counts, -124, axis=0)
    pixels, flags = live_image(library.design.accelerator, library.program(planned), arrived, 123)
    assert not flags
    assert hounsfield_rms(pixels.reshape(96, 96) * planned.unit, exact, exact != 0) < 1.5


def test_the_manuals_job_runs(library):
    page = (PROGRAMS.parents[1] / "docs/reference/library.md").read_text("utf-8")
    (library.folder / "job.c").write_text(
        '#define main cases\n#include "misuse.c"\n#undef main\n'
        "int main(void) {\nconst ct_device_t device = device_of(cores);\n"
        f"{re.search(r'(?s)```c(.*?)```', page)[1]}return status || cores[0].runs != 1;\n}}\n"
    )
    # Without -no-pie, the buffers would lie beyond the core's 32 bits of address.
    sources = ["-I.", f"-I{PROGRAMS}", "job.c", "ct_plan.c", "ct_run.c"]
    run(["gcc", "-no-pie", *sources, "-lm", "-o", "job"], library.folder)
    run(["./job"], library.folder)


def test_it_needs_no_heap_and_no_operating_system(library, streaming):
    maths = "a?(sin|cos|tan)|sincos|sqrt|log|hypot|floor|ceil|ldexp"
    for each in (library, streaming):
        options = [*STRICT, "-O2", "-fno-stack-protector", "-Wstack-usage=1024", "-r", "-nostdlib"]
        run(["gcc", *options, "ct_plan.c", "ct_run.c", "-o", "both.o"], each.folder)
        needed = run(["nm", "-uj", "both.o"], each.folder).split()
        others = [
            name for name in needed if not re.fullmatch(rf"{maths}|mem(set|cpy)|_GLOB.*", name)
        ]
        assert needed and not others
