"""Counts at the ends of their range: clipped, wrapped, and stopped by the object."""

from functools import cache

import numpy as np
import pytest

from fanbeam import FanbeamError, reconstruct
from fanbeam.phantom import Ellipse, Ellipsoid, Phantom, Phantom3D, reference_cone, reference_scan

pytestmark = pytest.mark.filterwarnings("ignore::fanbeam.FanbeamWarning")

SCAN = reference_scan(views=120, elements=128)
BODY = (Ellipse(value=0.012, a=75, b=55, x=6, angle=25), Ellipse(value=0.02, a=9, b=9, y=30))
STOPS = "the object stops the beam in"


@cache
def exact(*parts):
    return Phantom([*BODY, *parts]).sinogram(SCAN.geometry(*SCAN.shape))


def photons(beam, values=None):
    return np.random.default_rng(0).poisson(beam * np.exp(-(exact() if values is None else values)))


def result(values, scan=SCAN, **options):
    return reconstruct(values, scan, engine="float", size=15, pixel_size=4, **options)


def said(values, scan=SCAN, **options):
    return result(values, scan, **options).report["warnings"]


def pin(value, radius, x=0):
    return Ellipse(value=value, a=radius, b=radius, x=x)


@pytest.mark.parametrize(("top", "exposure"), [(255, 2.5), (4095, 1.1), (65520, 2), (50_000, 1.3)])
def test_clipped_air_is_named_whatever_the_converter(top, exposure):
    counts = np.minimum(photons(exposure * top), top).astype("u2")
    (warning,) = said(counts, flat=np.full((3, 128), top, "u2"))
    assert warning.startswith(f"the flat and the air are clipped at {top},")
    assert said(counts, flat=exposure * top)[0].startswith("the air and the brightest rays are")


@pytest.mark.parametrize("beam", [4200, 9000], ids=["in part", "throughout"])
def test_a_clipped_flat_is_named_although_the_scan_is_not(beam):
    gains = np.random.default_rng(1).normal(1, 0.03, 128)
    flat = np.minimum(photons(beam * gains, np.zeros((4, 128))), 4095)
    assert said(photons(3000 * gains), flat=flat)[0].startswith("the flat is clipped at 4095")


@pytest.mark.parametrize("beam", [255, 30_000, 65535])
def test_air_without_noise_is_not_clipped(beam):
    counts = beam * np.exp(-exact())
    assert said(counts, flat=beam) == said(np.rint(counts), flat=np.full(128, beam)) == []


def test_noise_that_touches_the_top_is_not_clipped():
    assert said(np.minimum(photons(65400), 65535), flat=65400) == []


@pytest.mark.parametrize(("beam", "dtype"), [(36_000, "i2"), (64_000, "i2"), (200, "i1")])
def test_unsigned_counts_that_were_stored_as_signed_are_refused(beam, dtype):
    with pytest.raises(FanbeamError, match=r"unsigned counts .* stored as signed"):
        result(photons(beam).astype(dtype), flat=beam)


@pytest.mark.parametrize(("beam", "period"), [(90_000, 65536), (65600, 65536), (5000, 4096)])
def test_counts_that_ran_over_are_named(beam, period):
    assert f"wrapped around at {period}," in said(photons(beam) % period, flat=beam)[0]


def test_the_wall_of_a_tube_is_no_wrap():
    wall = Phantom([pin(0.2, 60), pin(-0.2, 57)]).sinogram(SCAN.geometry(*SCAN.shape))
    assert said(photons(64_000, wall), flat=64_000) == []


def test_counts_that_ran_under_are_named_unless_they_kept_their_sign():
    counts = photons(2e4, exact(pin(3, 12, 20)))
    counts += np.random.default_rng(1).integers(-9, 10, counts.shape)
    assert "wrapped around at 65536" in said(counts.astype("u2"), flat=2e4)[0]
    (warning,) = said(counts.astype("i2"), flat=2e4)
    assert warning.startswith(STOPS)


PINS = {
    "on the axis": pin(3, 4),
    "sharp, on the axis": pin(900, 2),
    "beside the axis": pin(3, 4, 1.5),
    "swinging about it": pin(900, 2, 3),
    "sharp, far out": pin(900, 2, 24),
    "most of the slice": pin(3, 60),
}


@pytest.mark.parametrize("mend", [True, pytest.param(False, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("name", PINS)
def test_a_stopped_ray_is_clamped_to_half_a_count(name, mend):
    counts = photons(4e4, exact(PINS[name]))
    found = result(counts, flat=4e4, mend=mend)
    clamped = result(np.log(4e4 / np.maximum(counts, 0.5)), mend=False, scale=1)
    np.testing.assert_allclose(found.image, clamped.image, atol=1e-9)
    assert found.report["mended_samples"] == 0
    (warning,) = found.report["warnings"]
    assert "the object stops the beam" in warning


FORMS = {
    "over a noisy dark": lambda c, noise: (c + noise + 200, {"flat": 40200, "dark": 200}),
    "over a dark that is not given": lambda c, noise: (c + 200, {"flat": 40200}),
    "clipped at 1": lambda c, noise: (np.maximum(c, 1), {"flat": 4e4}),
    "divided by the flat": lambda c, noise: (c / 4e4, {"flat": 1}),
    "binned": lambda c, noise: (c, {"flat": 4e4, "bin": 2}),
    "infinite integrals": lambda c, noise: (-np.log(c / 4e4), {}),
    "clipped integrals": lambda c, noise: (-np.log(np.maximum(c, 1) / 4e4), {}),
}


@pytest.mark.thorough
@pytest.mark.parametrize("form", FORMS)
def test_a_pin_stays_however_its_counts_are_stored(form):
    counts = photons(4e4, exact(pin(3, 5)))
    with np.errstate(divide="ignore"):
        values, options = FORMS[form](counts, np.random.default_rng(1).normal(0, 4, counts.shape))
    found = result(values, **options)
    assert found.image[7, 7] > 0.25
    (warning,) = found.report["warnings"]
    assert warning.startswith(STOPS)


def test_faults_beside_a_shadow_are_still_mended():
    counts = photons(4e4, exact(pin(3, 8, 20)))
    stopped = np.count_nonzero(np.delete(counts, [20, 75], axis=1) == 0)
    counts[:, [20, 75]], counts[30:60, 105], counts[9, 12] = 0, 0, 0
    shadow, mended = said(counts, flat=4e4)
    assert shadow.startswith(f"{STOPS} {stopped} samples")
    assert mended.endswith("31 counts at or below the dark level, 2 dead columns")


@pytest.mark.parametrize(
    "lost",
    [
        np.s_[:, 64],
        np.s_[:, :5],
        np.s_[7, 30:90],
        np.random.default_rng(2).random((120, 128)) < 0.05,
    ],
    ids=["by the axis", "at the end", "part of a view", "all over"],
)
def test_a_fault_is_no_shadow(lost):
    counts = photons(4e4)
    counts[lost] = 0
    (warning,) = said(counts, flat=4e4)
    assert warning.startswith(f"mended {np.count_nonzero(counts == 0)} samples")
    kept = result(counts, flat=4e4, mend=False).report
    assert kept["mended_samples"] == 0
    assert kept["warnings"][0].startswith("--no-mend clamped")


def test_a_cone_has_the_same_checks():
    scan = reference_cone(views=40, elements=64, rows=12)
    body = Ellipsoid(value=0.012, a=70, b=50, c=300, x=6)
    pictures = Phantom3D([body, Ellipsoid(value=3, a=8, b=8, c=300)]).projections(scan)
    found = result(np.minimum(photons(6000, pictures), 4095), scan, flat=4095)
    clipped, stopped = found.report["warnings"]
    assert "clipped at 4095" in clipped and stopped.startswith(STOPS)
    assert found.image[:, 7, 7].min() > 0.25
