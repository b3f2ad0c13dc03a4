import numpy as np
import pytest
import scipy.io

from fanbeam.errors import FanbeamError, FanbeamWarning
from fanbeam.kernels import KernelSpec
from fanbeam.kernels.taps import read_taps

HALF = KernelSpec().exact(20)
WHOLE = np.concatenate([HALF[:0:-1], HALF])
PIN = {"windows": [[0, 3], [1, -1]], "gain": 1.0}


@pytest.mark.parametrize(
    "table",
    [
        {"filter": "shepp-logan"},
        {"filter": "hann", "cutoff": 0.8, "groups": 12, "powers": 2},
        {"filter": "fractional-band", "spacing": 6, "approximation": "gilbert", "stages": 2},
        {"filter": "taps", "taps": HALF.tolist(), "max_error": 1.5},
        {"filter": "horn", **PIN},
    ],
)
def test_a_table_survives_the_round_trip(table):
    spec = KernelSpec.from_table(table)
    assert spec.to_table() == table
    assert {spec} == {KernelSpec(**table)}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"filtre": "hann"}, "did you mean 'filter'"),
        ({"filter": "han"}, "did you mean 'hann'"),
        ({"cutoff": 80}, "fraction of the Nyquist"),
        ({"cutoff": float("nan")}, "cutoff .*NaN"),
        ({"filter": "half-band", "cutoff": 0.5}, "takes no cutoff"),
        ({"spacing": 4}, "fractional-band"),
        ({"filter": "fractional-band", "spacing": 3}, "must be even"),
        ({"groups": 0}, "from 1 to 64"),
        ({"groups": True}, "must be a number"),
        ({"stages": 2}, "gilbert"),
        ({"approximation": "gilbert", "powers": 2}, "has no powers"),
        ({"approximation": "fitted-linear", "stride": 2}, "no stride"),
        ({"max_error": 1, "groups": 8}, "chooses groups itself"),
        ({"correction": "no"}, "true or false"),
        ({"filter": "taps"}, "needs the taps"),
        ({"filter": "shepp-logan", "taps": HALF.tolist()}, "both filter and taps"),
        ({"taps": [-1, 4, -2]}, "not symmetric"),
        ({"taps": [-4, 1]}, "sign"),
        ({"taps": [0, 0]}, "above zero"),
        ({"gain": 1.0}, "has no windows"),
        ({"windows": [[0, 1]]}, "gain is missing"),
        ({**PIN, "groups": 4}, "groups can do nothing"),
        ({**PIN, "filter": "hann", "designed_for": "horn"}, "designed for 'horn'"),
        ({**PIN, "stride": 4}, "not symmetric at stride 4"),
        ({**PIN, "windows": [[0, 1], [0, 2]]}, "same reach"),
        ({**PIN, "windows": [0, 1]}, "pairs"),
        ({**PIN, "windows": [[0, 1.5]]}, "whole number"),
        ({**PIN, "windows": [[4000, 2**42]], "order": 2}, "more than the limit"),
    ],
)
def test_a_bad_table_is_refused(table, message):
    with pytest.raises(FanbeamError, match=message):
        KernelSpec.from_table(table)


def test_a_new_filter_keeps_the_sizes():
    spec = KernelSpec(filter="cosine", cutoff=0.5, groups=9)
    assert spec.with_filter("Hann:0.8") == KernelSpec(filter="hann", cutoff=0.8, groups=9)
    assert spec.with_filter("ram_lak") == KernelSpec(filter="ram-lak", groups=9)
    assert spec.with_filter("fractional-band:6").spacing == 6
    with pytest.raises(FanbeamError, match=r"hann:0\.8"):
        spec.with_filter("hann:0,8")


def test_a_pin_stays_only_with_its_own_filter():
    pinned = KernelSpec(filter="hann").pinned(32)
    assert pinned.with_filter("hann:1") is pinned
    assert pinned.with_filter("cosine") == KernelSpec(filter="cosine")


@pytest.mark.parametrize(
    "spec",
    [
        KernelSpec(),
        KernelSpec(approximation="fitted-linear"),
        KernelSpec(filter="fractional-band"),
        KernelSpec(filter="ram-lak", approximation="gilbert"),
    ],
)
def test_a_pinned_design_serves_shorter_views_and_refuses_longer(spec):
    kernel = spec.design(64)
    pinned = KernelSpec.from_table(spec.pinned(64).to_table())
    assert pinned.design(64) == kernel
    shorter = pinned.design(21)
    assert shorter.reach < 21
    np.testing.assert_array_equal(shorter.taps(21), kernel.taps(21))
    with pytest.raises(FanbeamError, match="longer tail"):
        pinned.design(65)


@pytest.mark.parametrize("taps", [HALF, WHOLE, np.fft.ifftshift(WHOLE), [0, *WHOLE]])
def test_taps_may_be_listed_in_any_usual_order(taps):
    np.testing.assert_array_equal(KernelSpec(taps=taps).exact(22), [*HALF, 0, 0])


def test_taps_in_other_units_are_warned_of():
    with pytest.warns(FanbeamWarning, match=r"0\.05\d* times the gain"):
        KernelSpec(taps=KernelSpec(filter="ram-lak").exact(200) / (2 * np.pi**2))


@pytest.mark.parametrize(
    "text",
    [
        "-1.25\n4.5\n-1.25\n",
        "-1.25, 4.5, -1.25",
        "tap,lag,remark\n-1.25,-1,left\n4.5,0,centre\n-1.25,1,right\n",
        "\ufefflag;tap\r\n-1;-1,25\r\n0;4,5\r\n1;-1,25\r\n",
        "# mine\n1 -1.25\n2 4.5\n3 -1.25\n",
    ],
)
def test_taps_are_read_from_text(tmp_path, text):
    (tmp_path / "taps.txt").write_text(text, encoding="utf-8")
    assert read_taps(tmp_path / "taps.txt").tolist() == [-1.25, 4.5, -1.25]


def test_taps_are_read_from_arrays(tmp_path):
    np.save(tmp_path / "taps.npy", HALF)
    scipy.io.savemat(tmp_path / "taps.mat", {"h": HALF, "n": 20})
    np.save(tmp_path / "image.npy", np.ones((3, 3)))
    for name in ("taps.npy", "taps.mat"):
        np.testing.assert_array_equal(read_taps(tmp_path / name), HALF)
    with pytest.raises(FanbeamError, match="one row or column"):
        read_taps(tmp_path / "image.npy")
