"""What a build must leave of the core's period for the PLL's jitter."""

import re
from pathlib import Path

import numpy as np
import pytest

from fanbeam.boards import load_board
from fanbeam.boards.catalog import BOARD_NAMES
from fanbeam.boards.checks.timing import checked_margin
from fanbeam.errors import FanbeamError


def margin_of(path_ps, name, mhz):
    fmax_mhz = float(np.float32(1e6 / path_ps))
    return checked_margin(fmax_mhz, load_board(name, clock_mhz=mhz).pll, Path("log"))


@pytest.mark.parametrize("name", BOARD_NAMES)
def test_every_board_is_constrained_100_ps_or_more_below_its_period(name):
    pll = load_board(name).pll
    assert 10**6 / pll.mhz - 10**6 / pll.constraint_mhz >= 100


@pytest.mark.parametrize(
    ("name", "mhz", "longest_ps", "margin_ps"),
    [
        ("ecpix5-85f", 157.5, 6249, 100),
        ("ulx3s-25f", 125, 7900, 100),
        ("icebreaker", 36, 27082, 695),
    ],
)
def test_a_picosecond_too_many_is_refused_with_a_clock_that_would_do(
    name, mhz, longest_ps, margin_ps
):
    assert margin_of(longest_ps, name, mhz) == margin_ps
    message = f"margin of {margin_ps - 1} ps, where the PLL's jitter needs {margin_ps} ps"
    with pytest.raises(FanbeamError, match=message) as refusal:
        margin_of(longest_ps + 1, name, mhz)
    advised = float(re.search(r"--clock (\S+)", str(refusal.value))[1])
    assert 0.95 * mhz < advised < mhz
    assert margin_of(longest_ps + 1, name, advised) >= margin_ps
