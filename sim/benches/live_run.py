"""A live run against `model.live.live_image`, with stalls and faults on every port."""

from dataclasses import replace
from typing import Any

import cocotb
import numpy as np

from fanbeam import model
from fanbeam.core import accelerator as layout
from fanbeam.core import live
from fanbeam.core.accelerator import Errors
from fanbeam.core.live import Events, ImageFlags
from fanbeam.model import programs
from fanbeam.sim.benches.live import LiveBench, View

_STALLS = [("never", "never", 0), ("briefly", "briefly", 3), ("long", "briefly", 1)]
_TURN = 5
_FAULTS = {
    "short": Events.SHORT_VIEW,
    "single": Events.SHORT_VIEW,
    "long": Events.LONG_VIEW,
    "merged": Events.LONG_VIEW,
    "missing": Events.MISSING_VIEW,
    "twice": Events.MISSING_VIEW,
    "no_mark": Events.MISSING_VIEW,
    "gap": Events.MISSING_VIEW,
}


def _spoilt(views: list[View], fault: str, at: int) -> list[View]:
    """`at` lies within a turn, away from its ends."""
    view, mark = views[at], at - at % _TURN + _TURN

    def sending(counts: Any) -> list[View]:
        return [replace(view, counts=counts)]

    end, stand_in = {
        "short": (at + 1, sending(view.counts[:-1])),
        "single": (at + 1, sending(view.counts[:1])),
        "long": (at + 1, sending(np.append(view.counts, view.counts[0]))),
        "merged": (at + 2, sending(np.append(view.counts, views[at + 1].counts))),
        "missing": (at + 1, []),
        "twice": (at + 1, [view, view]),
        "no_mark": (mark + 1, views[at:mark]),
        # The views after it fill the turn up exactly, so only the mark that fails to come tells.
        "gap": (mark + 1, []),
    }[fault]
    return [*views[:at], *stand_in, *views[end:]]


@cocotb.test()
@cocotb.parametrize((("asking", "answering", "idle"), _STALLS))
async def images_follow_the_detector(dut: Any, asking: str, answering: str, idle: int) -> None:
    bench = await LiveBench.start(dut, asking, answering)
    bench.plan(7, 9, str(bench.rng.choice(["flat", "arc"])))
    await bench.go_live(numbered=True, ring_turns=3 + idle)
    # What comes before the first mark is not heard.
    await bench.send(bench.views(4, 19), gap=400, idle=idle)
    for step in range(19, 23):
        await bench.catch_up()
        await bench.send(bench.views(step, step + 1), idle=idle)
    await bench.send(bench.views(23, 46), gap=200, idle=idle)
    await bench.catch_up()
    await bench.finish()
    assert all(image.is_good for image in bench.images), "a good image is flagged"
    assert len({image.last_place for image in bench.images}) >= 5, "images begin only at marks"


@cocotb.test()
async def without_numbers_an_image_waits_for_its_mark(dut: Any) -> None:
    bench = await LiveBench.start(dut, "briefly", "briefly")
    bench.plan(_TURN, 6)
    await bench.go_live(numbered=False)
    await bench.send(bench.views(0, _TURN + 1))
    await bench.catch_up(_TURN - 1)
    await bench.send(bench.views(_TURN + 1, 2 * _TURN))
    await bench.clocks(5000)
    assert bench.images[-1].last_view == _TURN - 1, "an image came before its mark"
    await bench.send(bench.views(2 * _TURN, 2 * _TURN + 1))
    await bench.catch_up(2 * _TURN - 1)
    await bench.finish()
    assert all(image.is_good for image in bench.images), "a good image is flagged"
    assert any(_TURN <= each.last_view < 2 * _TURN - 1 for each in bench.images), "none began early"


@cocotb.test()
@cocotb.parametrize(numbered=[True, False])
async def faulty_views_are_told_and_left_out(dut: Any, numbered: bool) -> None:
    bench = await LiveBench.start(dut, "briefly", "never")
    bench.plan(_TURN, 4)
    await bench.go_live(numbered=numbered)
    await bench.send(bench.views(0, _TURN + 1))
    step = _TURN + 1
    for fault, event in _FAULTS.items():
        # An image is under way as the fault comes, and a turn follows the mark that ends it.
        lost_turns = 1 + (fault in ("no_mark", "gap"))
        end = step + (lost_turns + 1) * _TURN
        views = bench.views(step - 1, end)
        await bench.send(_spoilt(views, fault, 2)[1:], gap=500)
        image = await bench.catch_up(len(bench.sent) - 2)
        assert image.is_good, f"no good image came after a fault of the kind {fault!r}"
        assert bench.events == event, f"the fault {fault!r} was told as {bench.events!r}"
        bench.events, step = Events(0), end
    await bench.finish()
    is_flagged = any(image.flags & ImageFlags.UNCONFIRMED for image in bench.images)
    assert is_flagged != numbered, "only views without numbers can be in doubt"


@cocotb.test()
@cocotb.parametrize((("channel", "event"), [("w", Events.OVERRUN), ("r", Events.RING_FULL)]))
async def a_slow_memory_costs_views_and_spoils_no_image(
    dut: Any, channel: str, event: Events
) -> None:
    bench = await LiveBench.start(dut)
    bench.plan(_TURN, bench.accelerator.filter_core.max_elements)
    await bench.go_live(numbered=channel == "w", ring_turns=99 if channel == "w" else 3)
    await bench.send(bench.views(0, _TURN + 1))
    await bench.catch_up(_TURN - 1)
    stalled = bench.memory.write_if.w_channel if channel == "w" else bench.memory.read_if.r_channel
    stalled.pause = True
    step = _TURN + 1
    while not bench.events:
        assert step < 9000, "no loss is told"
        await bench.send(bench.views(step, step := step + _TURN), gap=bench.elements)
    await bench.send(bench.views(step, step := step + 2 * _TURN))
    stalled.pause = False
    await bench.send(bench.views(step, step := step + _TURN), idle=9)
    while not (bench.images[-1].is_good and bench.images[-1].last_view >= step - _TURN - 2):
        assert step < 9900, "no good image follows"
        await bench.clocks(2000)
        await bench.send(bench.views(step, step := step + _TURN), idle=9)
    # While the queue drains, the loss may be told again, and for either reason.
    assert bench.events & event, f"the loss was told as {bench.events!r}"
    await bench.finish(bench.events & (Events.OVERRUN | Events.RING_FULL))


@cocotb.test()
async def an_overflow_flags_only_its_images(dut: Any) -> None:
    bench = await LiveBench.start(dut)
    bench.plan(3, 16, "prefiltered")
    # Counts of 1024 are then at the flat's own level, and counts of 2 far beyond the scale.
    steep = model.correction_for(0, np.full(16, 1024), largest=0.1)
    level = np.full(16, 1024, np.int16)
    cases = [(replace(bench.program, correction=steep, sum_shift=9), 3, level, level // 512)]
    wide, _ = bench.random_run(bench.core.max_views, 16, "prefiltered", [4], 1)
    for _, (program, (loud,)) in programs.overflowing(bench.accelerator, bench.rng, wide):
        cases.append((program, 1, 0 * loud, loud))
    shown = ImageFlags(0)
    for program, turn_views, quiet, loud in cases:
        bench.program, bench.turn_views = program, turn_views
        await bench.go_live(numbered=True)
        for step in range(7):
            counts = loud if step == 3 else quiet
            await bench.send([View(step, counts, step % bench.turn_views == 0)])
            if step >= bench.turn_views - 1:
                image = await bench.catch_up()
                assert image.is_good != (3 <= step < 3 + bench.turn_views), f"wrong flags at {step}"
                shown |= image.flags
        await bench.finish()
    assert shown & ImageFlags.VIEW_OVERFLOW, "no view overflowed"


@cocotb.test()
async def buffers_are_the_firmwares_until_given_back(dut: Any) -> None:
    bench = await LiveBench.start(dut)
    bench.plan(3, 5)
    bench.holding_clocks = 4000
    await bench.go_live(numbered=True, ring_turns=3)
    # Neither does anything while there is no image.
    await bench.write(live.ACKNOWLEDGE, Events.IMAGE)
    await bench.write(live.RELEASE, 1)
    await bench.send(bench.views(0, 50), gap=500)
    await bench.catch_up()
    await bench.finish()
    assert all(image.is_good for image in bench.images), "a good image is flagged"


@cocotb.test()
async def a_live_run_ends_cleanly_and_another_begins_within_a_view(dut: Any) -> None:
    bench = await LiveBench.start(dut, "briefly", "briefly")
    bench.plan(3, 8)
    # The tile's very last pixel is kept, so that only its write's answer is then outstanding.
    last_row = bench.program.row_list[-1]
    last_row[2:4] = last_row[4] - 1, 1
    places = [(layout.FILTERED, "write"), (layout.FILTERED, "read"), (layout.VIEW_LIST, "read")]
    for place in (*places, (layout.IMAGE, "write")):
        bench.buffers.failing_in, bench.buffers.failing = place, 2**30
        await bench.go_live(numbered=True)
        await bench.send(bench.views(0, 3))
        await bench.catch_up()
        await bench.finish()
        # The very last access that this image needs.
        bench.buffers.failing = 2**30 - bench.buffers.failing - 1
        await bench.go_live(numbered=True)
        interrupts = bench.count_pulses("irq")
        await bench.send(bench.views(0, 3))
        await bench.clocks(3000)
        await bench.finish(errors=Errors.BUS_ERROR)
        assert not bench.images and len(interrupts) == 1, "a spoilt image is shown"
    bench.buffers.failing_in = None

    bench.program.view_list[0, 0] = 3 * 8 - 7
    await bench.go_live(numbered=True)
    await bench.send(bench.views(0, 3))
    await bench.clocks(2000)
    await bench.finish(errors=Errors.BAD_LIST)
    await bench.run(*bench.random_run(3, 12, "flat", [2, 1], 2))

    bench.plan(3, 8)
    (view,) = bench.views(0, 1)
    endless = cocotb.start_soon(
        bench.send([replace(view, counts=np.tile(view.counts, 400))], heard=False)
    )
    await bench.go_live(numbered=True)
    assert not endless.done(), "the run began between views"
    await endless
    await bench.send(bench.views(1, 7))
    assert (await bench.catch_up()).is_good, "a good image is flagged"
    await bench.finish()
