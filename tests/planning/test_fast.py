"""`--fast`."""

import numpy as np
import pytest

import fanbeam
from fanbeam.core import load_core
from fanbeam.core.packing import to_leading_bits
from fanbeam.host.session import tile_work
from fanbeam.host.udp.bursts import Bursts
from fanbeam.host.udp.orders import tile_order
from fanbeam.phantom import HEAD, REFERENCE_GRID, hounsfield_rms, reference_scan
from fanbeam.planning.planner import plan_scan


def test_each_block_keeps_ten_bits_or_more_of_its_largest_value():
    blocks = [[511, -512, 1], [512, 1, 3, -1, -3], [32767, -32768, 8, 9, 24], [1025, 2, 6, 7]]
    wanted = [[511, -512, 1], [512, 0, 4, 0, -4], [32752, -32768, 0, 16, 32], [1024, 0, 8, 8]]
    found, rounded = (
        np.concatenate([np.pad(block, (0, 16 - len(block))) for block in each])[None, :-5]
        for each in (blocks, wanted)
    )
    np.testing.assert_array_equal(to_leading_bits(found.astype(np.int16)), rounded)


@pytest.mark.parametrize("core", ["ecpix5-85f", "ulx3s-85f"])
def test_it_costs_the_reference_phantom_a_third_of_a_hounsfield_unit_at_most(core):
    scan, grid = reference_scan(), REFERENCE_GRID
    sinogram = HEAD.sinogram(scan.geometry(360, 512))
    options = {"core": core, "size": grid.size, "pixel_size": grid.pixel_size}
    fast = fanbeam.reconstruct(sinogram, scan, fast=True, **options)
    whole = fanbeam.reconstruct(sinogram, scan, filter_on="host", **options)
    inside = whole.image != 0
    assert 0.05 < hounsfield_rms(fast.image, whole.image, inside) <= 0.35
    assert abs((fast.image - whole.image)[inside].mean()) / 0.02 * 1000 < 0.05
    assert (fast.report["fast"], fast.report["filtered_on"]) == (True, "host")
    assert not whole.report["fast"]


def test_noise_then_packs_into_eleven_bits_for_each_value():
    geometry = reference_scan().geometry(360, 512)
    plan = plan_scan(load_core("ecpix5-85f"), geometry, REFERENCE_GRID, fast=True)
    sinogram = np.random.default_rng(0).normal(size=(360, 512))
    sinogram[0, 256] = 25  # As an edge would, this keeps the noise from full scale.
    job, _ = plan.job(sinogram)
    (work,) = tile_work(job)
    blocks = -(-job.tiles[0].windows.lengths // 16)
    assert sum(tile_order(work, Bursts(0, is_packed=True)).sizes) <= (16 + 11 * blocks).sum() + 40


@pytest.mark.parametrize(
    ("options", "message"),
    [("--engine float", "no integers for --fast"), ("--filter-on core", "filters on the host")],
)
def test_what_it_cannot_go_with_is_refused(options, message, folder, fanbeam_command):
    line = f"reconstruct sino.npy --scan scan.toml -o out.npy --fast {options}"
    assert message in fanbeam_command(line, status=2).err
