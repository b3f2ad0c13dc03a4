"""The whole core against `model.run`, through its AXI ports."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import gather

from fanbeam.core import registers
from fanbeam.core.cone_job import patches_of
from fanbeam.core.formats import SPACING_FRACTION, SPAN
from fanbeam.core.job import Job, Schedule, Tile, Words
from fanbeam.core.registers import GEOMETRY_WORDS, Control, Errors, Mode, view_header_words
from fanbeam.model import cone_stimulus, stimulus
from fanbeam.sim.benches.axi import AxiBench
from fanbeam.sim.benches.bench import bench_core, crossing_stalls, now


def _only_if(applies: bool) -> Callable[[Any], object]:
    """Not `skip`, which cocotb overrules for every test that a filter matches."""
    return cocotb.test() if applies else lambda test: None


_if_scheduled, _if_cone = _only_if(bench_core().scheduled), _only_if(bench_core().cone)


def _block(job: Job, rows: int, strips: int) -> Tile:
    """A rectangle of spans for this job. A brick has the patches and the shift of its first."""
    block, first = stimulus.block_tile(job.core, rows, strips), job.tiles[0]
    return replace(block.shifted(first.shift), patches=first.patches) if first.patches else block


@cocotb.test()
async def registers_answer_every_request_once(dut: Any) -> None:
    bench = await AxiBench.start(dut)
    writing, reading = bench.master.write_if, bench.master.read_if
    channels = [getattr(writing, f"{name}_channel") for name in ("aw", "w", "b")]
    bench.stall_ends("briefly", *channels, reading.ar_channel, reading.r_channel)
    core = bench.core
    identity = registers.identity(core)
    for _ in range(5):
        settings = {
            registers.ELEMENTS: int(bench.rng.integers(2, bench.core.max_elements + 1)),
            registers.VIEWS: stimulus.whole_units(
                core, int(bench.rng.integers(core.max_views)) + 1
            ),
            registers.MODE: int(bench.rng.integers(1 << len(Mode))),
        }
        if registers.BOOST in registers.words(core):
            settings[registers.BOOST] = int(bench.rng.integers(registers.MOST_BOOST + 1))
        writes = [bench.write(register, word) for register, word in settings.items()]
        answers = await gather(*map(bench.read, identity), *writes)
        assert list(answers[: len(identity)]) == list(identity.values()), "the identity is wrong"
        found = list(await gather(*map(bench.read, settings)))
        assert found == list(settings.values()), f"the set-up reads back as {found}"
    await bench.clocks(20)
    assert writing.b_channel.empty() and reading.r_channel.empty(), "an answer came twice"


@cocotb.test()
async def bad_writes_are_refused(dut: Any) -> None:
    bench = await AxiBench.start(dut)
    core, job = bench.core, bench.random_job(2, 3, "flat", [2])
    await bench.set_up(job.setup)
    elements, views = registers.ELEMENTS.address, registers.VIEWS.address
    of_fans = registers.ARC, registers.DETECTOR_MAP, registers.PREWEIGHT, registers.TAPER
    for request in (
        (elements, 1), (elements, core.max_elements + 1), (elements, 1 << 31 | 2), (elements, 2, 1),
        (views, 0), (views, core.max_views + 1), (registers.MODE.address, 1 << len(Mode)),
        (registers.ID.address, 0), (registers.ARC.address - 4, 0),
        (registers.RECIPROCAL.address, 0, 2),
        (registers.ARC.address + 0x100, 0), (registers.RECIPROCAL.address - 4, 0),
        (registers.BOOST.address, registers.MOST_BOOST + 1), (views, core.views_per_weight - 1),
        *((table.address, 0) for table in of_fans if core.cone),
    ):  # fmt: skip
        assert not await bench.try_write(*request), f"the write {request} was taken"
        await bench.expect_idle(Errors.REFUSED_WRITE)
        await bench.write(registers.CONTROL, Control.CLEAR)
    for address in (registers.BOOST.address + 4, registers.RECIPROCAL.address):
        assert await bench.try_read(address) is None, f"{address:#x} can be read"

    tile, *rest = job.packets()
    bench.send([tile])
    await bench.until("busy", job)
    assert await bench.read(registers.STATUS) == registers.Status.BUSY, "BUSY is not set"
    for address in (elements, registers.RECIPROCAL.address):
        assert not await bench.try_write(address, 2), "a write was taken while busy"
    bench.send(rest)
    await bench.expect(job, Errors.REFUSED_WRITE)


@cocotb.test()
@crossing_stalls
async def random_scans_equal_the_model(dut: Any, idle: str, pressure: str) -> None:
    """Back to back, each with another mode, view length and number of views."""
    bench = await AxiBench.start(dut, idle, pressure)
    lanes, rng = bench.core.lanes, bench.rng
    sizes = zip((2 * lanes + 1, 2, 1), bench.view_lengths(), ([9, 1, 3], [1, 2], [4]), strict=True)
    for mode, (views, elements, spans) in zip(rng.permutation(stimulus.MODES), sizes, strict=True):
        await bench.run(bench.random_job(views, elements, mode, spans))


@cocotb.test()
async def a_whole_tile_fits(dut: Any) -> None:
    bench = await AxiBench.start(dut)
    core, job = bench.core, bench.random_job(2, bench.core.max_elements, "arc", [1])
    await bench.run(replace(job, tiles=(_block(job, core.tile_height, core.strips), *job.tiles)))
    if core.overlap_tiles:
        # The second must wait for the room that the first leaves, which is as slow as its output.
        bench.stall_ends("long", bench.sink)
        job = bench.random_job(core.views_per_weight + 1, 2, "flat", [1])
        whole = _block(job, core.tile_height, core.strips)
        await bench.run(replace(job, tiles=(whole, replace(whole, first_row=core.tile_height))))


@cocotb.test()
@crossing_stalls
async def tiles_follow_closely(dut: Any, idle: str, pressure: str) -> None:
    """With so many views that every lane is busy from one tile to the next, in the least room."""
    bench = await AxiBench.start(dut, idle, pressure)
    core, rng = bench.core, bench.rng
    most = min(core.tile_spans, 64)
    views = core.lanes + int(rng.integers(1, core.lanes + 1))
    job = bench.random_job(views, 3, "prefiltered", [most, most, 1, most // 2])
    await bench.run(job)


def _eager_and_spread(job: Job) -> tuple[Tile, Tile]:
    """A tile whose units join at once, and another whose joins take a whole sweep."""
    core, strips = job.core, min(job.core.strips, 64)
    eager = _block(job, min(core.tile_height, 64 // strips), strips)
    spacing = max(eager.pixels // SPAN - core.units, 0) << SPACING_FRACTION
    schedule = Schedule(0, spacing // core.units, eager.shift)
    return eager, replace(eager, first_row=eager.rows, schedule=schedule)


@_if_scheduled
async def an_eager_tile_waits_for_the_one_before(dut: Any) -> None:
    """That one's views are spread over a sweep, so its groups fall free one unit at a time."""
    bench = await AxiBench.start(dut)
    for views in (bench.core.lanes, bench.core.lanes + 1):
        job = bench.random_job(views, 2, "flat", [1])
        eager, spread = _eager_and_spread(job)
        await bench.run(replace(job, tiles=(spread, eager)))


@_if_scheduled
async def an_overflow_is_marked_even_if_the_sum_comes_back(dut: Any) -> None:
    """In a core that is not scheduled, a sum that saturates depends on the stalls."""
    bench = await AxiBench.start(dut)
    core, setup = bench.core, bench.usual_setup(1, 2, "flat")
    views = max(min(4 * core.lanes, 400), 2 * core.lanes)
    for first in (32767, -32767):
        job = stimulus.heaviest_job(core, setup, views, first)
        job.samples[len(job.samples) // 2 :] *= -1
        tiles = tuple(replace(job.tiles[0], schedule=Schedule(shift=n)) for n in range(8))
        await bench.run(replace(job, tiles=tiles))


@_if_cone
async def a_span_counts_only_inside_its_patch(dut: Any) -> None:
    bench = await AxiBench.start(dut)
    await bench.run(cone_stimulus.edge_job(bench.core, bench.rng, bench.usual_setup(1, 2, "flat")))


@_if_cone
@cocotb.parametrize(idle=["never", "briefly"])
async def a_patch_may_be_one_word(dut: Any, idle: str) -> None:
    """It adds nothing. The next must still wait for its lane, which is at work."""
    bench = await AxiBench.start(dut, idle)
    job = bench.random_job(2 * bench.core.lanes + 2, 9, "flat", [1])
    patches_of(job.tiles[0]).lengths[1::2] = 1
    await bench.run(replace(job, tiles=_eager_and_spread(job)))


@_if_cone
async def the_settings_of_a_fan_have_no_effect(dut: Any) -> None:
    bench = await AxiBench.start(dut)
    await bench.write(registers.ELEMENTS, 5)
    await bench.write(registers.MODE, Mode.ARC | Mode.PREFILTERED)
    await bench.run(bench.random_job(2, 16, "flat", [2]))


@_only_if(bench_core().tile_spans < bench_core().strips * bench_core().tile_height)
async def too_large_a_brick_stalls_until_a_reset(dut: Any) -> None:
    bench = await AxiBench.start(dut)
    core, job = bench.core, bench.random_job(1, 9, "flat", [1])
    larger = core.replace(brick_spans=core.tile_spans + 1)
    outline = stimulus.block_tile(larger, core.tile_height, core.strips).outline
    stuck = replace(job.tiles[0], outline=outline, schedule=Schedule())
    await bench.set_up(job.setup)
    bench.send(replace(job, tiles=(stuck,)).packets())
    # One view is done in two sweeps.
    await bench.clocks(core.lane_words + 4 * (stuck.pixels + bench.reset_clocks))
    assert bench["busy"].value and bench.sink.empty(), "the brick has ended"
    await bench.drop_work("register")
    await bench.run(job)


@cocotb.test()
async def a_blocked_output_loses_nothing(dut: Any) -> None:
    """More tiles are sent than the core can hold."""
    bench = await AxiBench.start(dut)
    job = bench.random_job(1, 2, "prefiltered", [1] * 10)
    await bench.set_up(job.setup)
    bench.sink.pause = True
    bench.send(job.packets())
    await bench.clocks(len(job.tiles) * (bench.core.lane_words + 3 * bench.reset_clocks))
    assert bench["busy"].value, "the core is not busy, though its pixels wait"
    bench.sink.pause = False
    await bench.expect(job)


@cocotb.test()
async def cycles_run_from_first_word_to_last_pixel(dut: Any) -> None:
    bench = await AxiBench.start(dut, "briefly", "briefly")
    job = bench.random_job(2, 5, "flat", [2, 1])

    async def moves(prefix: str, count: int) -> int:
        while count:
            await bench.edge
            count -= bool(bench[f"{prefix}_tvalid"].value and bench[f"{prefix}_tready"].value)
        return now()

    for _ in range(2):
        first, last, _ = await gather(
            moves("s_axis", 1), moves("m_axis", job.pixels), bench.run(job)
        )
        cycles = await bench.read(registers.CYCLES_LOW)
        cycles |= await bench.read(registers.CYCLES_HIGH) << 32
        assert cycles == last - first + 1, f"CYCLES is {cycles}, not {last - first + 1}"


def _with_view(job: Job, view: int, packet: Words) -> Job:
    """The job in which this view's packet is another of the same length."""
    coordinates, gains, samples = job.coordinates.copy(), job.gains.copy(), job.samples.copy()
    coordinates[view] = packet[:GEOMETRY_WORDS].astype("<u2").view("<u4").reshape(2, 3)
    header = view_header_words(job.core)
    gains[view], samples[view] = packet[header - 1], packet[header:].view(np.int16)
    return replace(job, coordinates=coordinates, gains=gains, samples=samples)


@_only_if(not bench_core().cone)
async def views_of_the_wrong_length_are_flagged(dut: Any) -> None:
    """A short one counts as filled with zeros, a long one as cut. The next scan is right."""
    bench = await AxiBench.start(dut, "briefly", "briefly")
    header = view_header_words(bench.core)
    right = header + 8
    for length in (1, header, right - 1, right + 1, 3 * right):
        job = bench.random_job(2, right - header, "arc", [1])
        view = int(bench.rng.integers(job.setup.views))
        packets, whole = list(job.packets()), job.view_packets(job.tiles[0])[view]
        seen = np.where(np.arange(right) < length, whole, 0)
        packets[1 + view] = np.resize(whole, length)
        flag = Errors.SHORT_PACKET if length < right else Errors.LONG_PACKET
        if length == header and bench.core.scheduled:
            flag = Errors(0)  # That is how such a core is sent an empty view.
        await bench.run(_with_view(job, view, seen), packets, flag)
    await bench.run(job)


@_if_cone
async def patches_of_the_wrong_length_are_flagged(dut: Any) -> None:
    """The same for a cone. A header that ends early is that of a patch of one word."""
    bench = await AxiBench.start(dut, "briefly", "briefly")
    header = view_header_words(bench.core)
    right = header + 8
    for length in (1, header - 1, header, header + 3, right + 1, 3 * right):
        job = bench.random_job(2, right - header, "flat", [3])
        # The first view's patch has the whole length, and is the only one of its picture to count.
        patches = patches_of(job.tiles[0])
        patches.lengths[1], patches.first_columns[0], patches.first_rows[0] = 1, 0, 0
        tile, first, second = job.packets()
        missing = np.arange(max(length, header), right) - header
        columns, rows = np.divmod(missing, patches.rows[0])
        job.samples[0, 2 * columns, rows] = 0
        flag = Errors.SHORT_PACKET if length < right else Errors.LONG_PACKET
        await bench.run(job, [tile, np.resize(first, length), second], flag)
    await bench.run(job)


@cocotb.test()
async def bad_tile_packets_are_flagged(dut: Any) -> None:
    bench = await AxiBench.start(dut)
    job = bench.random_job(2, 4, "flat", [2])
    tile, *views = job.packets()
    await bench.run(job, [np.append(tile, tile), *views], Errors.LONG_PACKET)
    await bench.write(registers.CONTROL, Control.CLEAR)
    bench.send([np.zeros_like(tile[:1]), *views])
    whole = stimulus.block_tile(bench.core, bench.core.tile_height, bench.core.strips)
    (pixels,) = await bench.receive(replace(job, tiles=(whole,)))
    assert len(pixels) == SPAN, f"an empty outline gave {len(pixels)} pixels"
    await bench.expect_idle(Errors.SHORT_PACKET | Errors.EMPTY_TILE)
    await bench.run(job)


@cocotb.test()
@cocotb.parametrize(by=["pin", "register"])
async def a_reset_in_mid_scan_leaves_nothing_behind(dut: Any, by: str) -> None:
    """While views arrive, while the lanes work, and while a pixel waits to be taken."""
    bench = await AxiBench.start(dut)
    for port, delay in (("busy", 30), ("busy", 600), ("m_axis_tvalid", 100)):
        job = bench.random_job(bench.core.lanes + 1, 16, "arc", [3, 1])
        await bench.set_up(job.setup)
        bench.sink.pause = True
        bench.send(job.packets())
        await bench.until(port, job)
        await bench.clocks(int(bench.rng.integers(delay // 2, delay)))
        await bench.drop_work(by)
        await bench.expect_idle(0)
        bench.sink.pause = False
        after = bench.random_job(bench.core.lanes + 1, 16, "arc", [2])
        if by == "pin":
            await bench.set_up(after.setup)
        bench.send(after.packets())
        await bench.expect(after)


@cocotb.test()
async def a_sender_need_not_wait_for_the_flush(dut: Any) -> None:
    bench = await AxiBench.start(dut)
    job = bench.random_job(2, 4, "flat", [2])
    await bench.set_up(job.setup)
    for wait in (0, bench.reset_clocks - 12):
        await bench.write(registers.CONTROL, Control.RESET)
        await bench.clocks(wait)
        bench.send(job.packets())
        await bench.expect(job)


@cocotb.test()
async def the_worst_views_fit_or_are_flagged(dut: Any) -> None:
    bench = await AxiBench.start(dut)
    await bench.run(stimulus.worst_job(bench.core, bench.usual_setup(1, 2, "flat")))


@cocotb.test()
async def the_most_views_fit_or_are_flagged(dut: Any) -> None:
    bench = await AxiBench.start(dut)
    core, setup = bench.core, bench.usual_setup(1, 2, "flat")
    # Upwards, it is enough to go past what the image memory holds.
    enough = min(core.max_views, 2 + (9 << max(core.pixel_bits - core.formats.term, 0)) // 8)
    await bench.run(stimulus.heaviest_job(core, setup, core.max_views, -32768))
    await bench.run(stimulus.heaviest_job(core, setup, enough, 32767))


@cocotb.test()
async def a_new_geometry_follows_the_last(dut: Any) -> None:
    """Every table changes between two scans, with no reset."""
    bench = await AxiBench.start(dut)
    core, rng = bench.core, bench.rng
    await bench.run(bench.random_job(2, 16, "arc", [2]))
    setup = stimulus.random_setup(core, rng, 3, 15, "arc")
    await bench.run(stimulus.random_job(core, rng, setup, [3]))
