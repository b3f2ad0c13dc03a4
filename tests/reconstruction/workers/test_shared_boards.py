"""Several emulated boards in one run."""

import numpy as np
import pytest
from emulated_boards import CORE, emulated
from shared_runs import IMAGE, SCAN, STACK, cluster, once_under_way, told

import fanbeam
from fanbeam.core import load_core
from fanbeam.reconstruction.engines.account import Account, Timing
from fanbeam.reconstruction.engines.spot_check import spot_check
from fanbeam.reconstruction.workers.board_pool import Assignment, Board
from fanbeam.reconstruction.workers.boards import one_core

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore::fanbeam.FanbeamWarning")]
OPTIONS = IMAGE | {"core": CORE}


@pytest.fixture
def boards(tmp_path):
    fast = "--round-trip-us", "20"
    with emulated(tmp_path, *fast) as one, emulated(tmp_path, *fast) as other:
        yield list(zip(one, other, strict=True))


@pytest.fixture(scope="module")
def expected():
    return fanbeam.reconstruct(STACK, SCAN, **OPTIONS).image


def test_a_killed_board_costs_only_its_slices(boards, expected):
    ports, processes = boards
    progress = once_under_way(processes[1].kill)
    found, warnings = told(STACK, engine="board", port=ports, progress=progress, **OPTIONS)
    assert np.array_equal(found.image, expected)
    assert sum(f"took over from {ports[1]}" in warning for warning in warnings) == 1
    report = found.report
    assert report["checked_pixels"] >= 2 * 384
    assert 0 < report["board_seconds"] * report["clock_mhz"] * 1e6 < report["total_cycles"]


def test_workers_bring_their_own_boards(boards, expected, tmp_path):
    ports, processes = boards
    with cluster(tmp_path, *({"FANBEAM_PORTS": port} for port in ports)) as (address, _, worker, _):
        options = OPTIONS | {"engine": "board", "scheduler": address}
        assert np.array_equal(told(STACK, slices=4, **options)[0].image, expected[4])
        with pytest.raises(fanbeam.FanbeamError, match=r"at udp://.*is not the core that --core"):
            told(STACK, **options | {"core": "ulx3s-25f"})

        found, warnings = told(STACK, progress=once_under_way(worker.kill), **options)
        assert np.array_equal(found.image, expected)
        assert any(f"took over from {ports[0]}" in warning for warning in warnings)
        with pytest.raises(fanbeam.FanbeamError, match="no board is left: the port at"):
            told(STACK, progress=once_under_way(processes[1].kill), **options)


def test_two_computers_boards_at_one_address_are_timed_apart():
    port, account = "COM3", Account()
    for worker in ("tcp://a", "tcp://b", "tcp://a"):
        timings = Assignment(Board(port, (worker,))).named({port: Timing(100, 50)})
        account = account.merged(Account(timings=timings, slices=1))
    assert (account.report()["total_cycles"], account.report()["board_seconds"]) == (300, 4)


def test_a_lazy_array_takes_each_board_in_one_block_at_a_time(boards, expected, monkeypatch):
    ports, processes = boards
    checked = []

    def counting(*arguments):
        checked.append(spot_check(*arguments))
        return checked[-1]

    monkeypatch.setattr("fanbeam.reconstruction.engines.integer.spot_check", counting)
    images = fanbeam.dask.reconstruct(STACK, SCAN, engine="board", port=ports, **OPTIONS)
    assert np.array_equal(images[:6].compute(num_workers=4), expected[:6])
    assert len(checked) == 6 and sum(count > 100 for count in checked) in (2, 3)
    processes[0].kill()
    with pytest.warns(fanbeam.FanbeamWarning, match=f"took over from {ports[0]}"):
        assert np.array_equal(images[6:9].compute(num_workers=4), expected[6:9])


def test_boards_with_different_cores_are_refused_together():
    cores = [load_core(name) for name in ("ecpix5-85f", "ecpix5-85f", "colorlight-i9")]
    assert one_core("ab", cores[:2]) == cores[0]
    with pytest.raises(fanbeam.FanbeamError, match=r"a \(ecpix5-85f\) and c \(colorlight-i9\)"):
        one_core("abc", cores)
