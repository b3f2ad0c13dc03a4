import numpy as np
import pytest

import fanbeam
from fanbeam import model
from fanbeam.errors import FanbeamError
from fanbeam.phantom import HEAD, reference_scan

DARK, FLAT = np.full(8, 100.25), np.full(8, 50_000.5)


@pytest.mark.parametrize("largest", [0.05, 0.2, 1, 5, 12, 100])
@pytest.mark.parametrize(("dark", "flat"), [(0, 65535), (100.25, 4000.7), (2000.75, 2100)])
def test_every_count_is_within_half_a_sample_and_the_logarithms_rounding(dark, flat, largest):
    counts = np.arange(2**16)[:, None]
    correction = model.correction_for(dark, [flat], largest=largest)
    samples, clamped, saturated = model.correct(correction, counts)
    assert np.array_equal(clamped, counts <= dark) and (samples[clamped] == 32767).all()
    exact, lit = np.log((flat - dark) / (counts[~clamped] - dark)), ~clamped
    error = samples[lit] * correction.unit - exact
    assert np.abs(error[~saturated[lit]]).max() < correction.unit / 2 + 1e-5
    assert not saturated[lit][np.abs(exact) <= largest - 1e-5].any()
    assert saturated[lit][np.abs(exact) > 32769 * correction.unit + 1e-5].all()
    assert not (saturated & clamped).any()
    assert 32767 * correction.unit < 1.005 * max(largest, 0.174)


@pytest.mark.parametrize(
    "bad", [[0], [0, 1, 2], [299], [150, 152], range(10, 13), range(1, 299), range(40, 300)]
)
def test_bad_elements_lie_on_the_line_between_their_neighbours(bad):
    counts = np.random.default_rng(0).integers(200, 60_000, (5, 300))
    counts[:, bad] = 0
    correction = model.correction_for(100, np.full(300, 60_000), bad, largest=7)
    samples, clamped, _ = model.correct(correction, counts)
    good = np.setdiff1d(np.arange(300), bad)
    lines = [np.interp(np.arange(300), good, view[good]) for view in samples]
    # The share is cut to 17 bits, and is a sum of steps that are cut to 22.
    cut = np.ptp(samples) * (2**-17 + len(bad) * 2**-22)
    assert np.abs(samples - lines).max() <= 0.5 + cut and not clamped.any()


def test_a_mask_and_a_dead_flat_mark_elements_as_their_numbers_do():
    is_bad = np.arange(8) % 3 == 0
    by_number = model.correction_for(DARK, FLAT, [0, 3, 6], largest=5)
    by_mask = model.correction_for(DARK, FLAT, is_bad, largest=5)
    by_flat = model.correction_for(DARK, np.where(is_bad, DARK + 0.9, FLAT), largest=5)
    assert by_number.flats.tolist() == by_mask.flats.tolist() == by_flat.flats.tolist()


@pytest.mark.parametrize("beam", [3500, 60_000])
def test_an_image_from_its_samples_is_that_from_the_counts(beam):
    rng, scan = np.random.default_rng(0), reference_scan(views=180, elements=256)
    exact = HEAD.sinogram(scan.geometry(180, 256))
    dark = rng.uniform(80, 120, 256)
    flat = dark + beam * rng.uniform(0.8, 1, 256)
    counts = np.rint(dark + rng.poisson((flat - dark) * np.exp(-exact))).astype(np.uint16)
    correction = model.correction_for(dark, flat, largest=1.5 * exact.max())
    samples, clamped, saturated = model.correct(correction, counts)
    assert not (clamped | saturated).any()
    difference = samples * correction.unit - np.log((flat - dark) / (counts - dark))
    image = fanbeam.reconstruct(difference, scan, engine="float", size=128, mend=False).image
    assert np.sqrt(np.mean(image[image != 0] ** 2)) / 0.02 * 1000 < 0.3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"largest": 0}, "above 0"),
        ({"largest": np.nan}, "above 0"),
        ({"largest": 32767}, "at most 100"),
        ({"dark": FLAT, "flat": DARK}, "swapped"),
        ({"dark": DARK[:5]}, "one number for each element"),
        ({"flat": [FLAT, FLAT]}, "mean of the frames"),
        ({"dark": -1}, "dark must lie"),
        ({"flat": FLAT * 2}, "flat must lie"),
        ({"flat": FLAT * np.nan}, "flat must lie"),
        ({"bad": [8]}, "from 0 to 7"),
        ({"bad": [-1]}, "from 0 to 7"),
        ({"bad": [True, False]}, "mask of 8"),
        ({"bad": range(8)}, "every element is bad"),
    ],
)
def test_tables_that_cannot_be_made_are_refused(changes, message):
    with pytest.raises(FanbeamError, match=message):
        model.correction_for(**{"dark": DARK, "flat": FLAT, "largest": 5} | changes)


@pytest.mark.parametrize("counts", [[1.5], [-1], [65536], [1] * 9])
def test_what_is_no_view_of_counts_is_refused(counts):
    with pytest.raises(FanbeamError, match=r"integers|9 elements"):
        model.correct(model.correction_for(DARK, FLAT, largest=5), counts)
