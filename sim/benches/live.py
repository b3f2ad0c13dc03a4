"""A live accelerator between a detector that never waits and firmware that takes its images."""

from dataclasses import dataclass
from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import RisingEdge

from fanbeam.core import accelerator as layout
from fanbeam.core import live
from fanbeam.core.accelerator import Control, Errors
from fanbeam.core.job import Pixels, Samples
from fanbeam.core.live import Events, ImageFlags
from fanbeam.model import programs
from fanbeam.model.live import live_image
from fanbeam.sim.benches.bench import assert_equal, now
from fanbeam.sim.benches.memory import MemoryBench

_PATIENCE = 60_000
"""Clocks, far more than any of these small images takes."""


@dataclass(frozen=True, eq=False)
class View:
    """What the detector sends for the gantry's `step`, which counts from some turn's start."""

    step: int
    counts: Samples
    mark: bool


@dataclass(frozen=True, eq=False)
class Image:
    last_view: int
    last_place: int
    flags: ImageFlags
    pixels: Pixels

    @property
    def is_good(self) -> bool:
        return not self.flags & ~ImageFlags.ODD


class LiveBench(MemoryBench):
    """`sent` has the views from the run's first mark, and `images` and `events` what was told."""

    def __init__(self, dut: Any) -> None:
        super().__init__(dut)
        self.holding_clocks = 0
        """For which the firmware keeps each image."""

    def plan(self, turn_views: int, elements: int, mode: str = "flat") -> None:
        """A program whose lanes hold every view of a turn, in any order and at any gain."""
        share = self.core.views_per_weight
        lanes = -(-turn_views // share) * share
        program, _ = self.random_run(lanes, elements, mode, [2, 1], 1)
        places = self.rng.permutation(np.arange(lanes) % turn_views)
        program.view_list[:, 0], program.view_list[:, 1] = places * elements, 0
        self.turn_views, self.elements = turn_views, elements
        self.program, _ = programs.with_counts(self.rng, program, (0,))

    def views(self, first: int, end: int) -> list[View]:
        _, counts = programs.with_counts(self.rng, self.program, (end - first, self.elements))
        return [
            View(step, each, step % self.turn_views == 0)
            for step, each in enumerate(counts, start=first)
        ]

    async def go_live(self, *, numbered: bool, ring_turns: int = 4) -> None:
        program, turn = self.program, self.turn_views * self.elements
        images = {
            name: self.rng.bytes(4 * program.image_pixels)
            for name in (layout.IMAGE, live.IMAGE_ODD)
        }
        await self.lay_out(
            program, images | {layout.FILTERED: self.rng.bytes(2 * turn * ring_turns)}
        )
        await self.write(layout.SINOGRAM_SAMPLES, turn)
        await self.write(live.TURN_VIEWS, self.turn_views)
        await self.write(live.RING_TURNS, ring_turns)
        await self.write(layout.CONTROL, program.start | Control.LIVE | Control.NUMBERED * numbered)
        await self.clocks(4)
        self.sent: list[View] = []
        self.images: list[Image] = []
        self.events = Events(0)
        self._numbered, self._serving, self._is_busy = numbered, True, False
        self._firmware = cocotb.start_soon(self._serve())

    async def send(
        self, views: list[View], *, gap: int = 0, idle: int = 0, heard: bool = True
    ) -> None:
        """With up to `gap` clocks after each view, and `idle` after each count.

        TUSER is noise wherever it is not to be read.
        """
        for view in views:
            if heard and (view.mark or self.sent):
                self.sent.append(view)
            noise = self.rng.integers(1 << live.USER_BITS, size=len(view.counts)).tolist()
            # The numbers wrap within the first turns.
            number = view.step - 7 if not heard or self._numbered else noise[0]
            noise[0] = (number << 1 | view.mark) % (1 << live.USER_BITS)
            for element, count in enumerate(view.counts.view(np.uint16).tolist()):
                self["s_axis_tdata"].value, self["s_axis_tuser"].value = count, noise[element]
                self["s_axis_tlast"].value = element == len(noise) - 1
                self["s_axis_tvalid"].value = 1
                await self.edge
                assert self["s_axis_tready"].value, "TREADY fell"
                self["s_axis_tvalid"].value = 0
                if pause := int(
                    self.rng.integers(1 + (gap if element == len(noise) - 1 else idle))
                ):
                    self["s_axis_tlast"].value = 1
                    await self.clocks(pause)

    async def _serve(self) -> None:
        while self._serving:
            if not self["irq"].value:
                await RisingEdge(self["irq"])
            self._is_busy = True
            events = Events(await self.read(live.EVENTS))
            self.events |= events & ~Events.IMAGE
            if events & Events.IMAGE:
                await self._take(events)
            elif events:
                await self.write(live.ACKNOWLEDGE, events)
            self._is_busy = False
            await self.clocks(2)

    async def _take(self, events: Events) -> None:
        view, place, flags = [
            await self.read(each) for each in (live.LAST_VIEW, live.LAST_PLACE, live.IMAGE_FLAGS)
        ]
        buffer = self.buffers.bytes[live.IMAGE_ODD if flags & ImageFlags.ODD else layout.IMAGE]
        pixels = np.frombuffer(bytes(buffer), "<i4")
        await self.write(live.ACKNOWLEDGE, events)
        await self.clocks(self.holding_clocks + 1)
        assert pixels.tobytes() == buffer, "an image changed before it was given back"
        self.images.append(Image(view, place, ImageFlags(flags), pixels))
        await self.write(live.RELEASE, 1)

    async def catch_up(self, last_view: int | None = None) -> Image:
        """Wait for the image that ends with this view, or else with the latest."""
        last_view, began = len(self.sent) - 1 if last_view is None else last_view, now()
        while not (self.images and self.images[-1].last_view >= last_view):
            assert now() - began < _PATIENCE, f"no image ends with view {last_view}"
            await self.clocks(100)
        return self.images[-1]

    async def finish(self, events: int = 0, errors: Errors = Errors.ABORTED) -> None:
        """End the run, unless `errors` have. Just these events were told, and no image lies."""
        self._serving = False
        while self._is_busy:
            await self.edge
        self._firmware.cancel()
        if errors == Errors.ABORTED:
            seen = await self.read(live.VIEWS_SEEN)
            assert seen == len(self.sent), f"{seen} views were seen, of {len(self.sent)}"
            await self.write(layout.CONTROL, Control.ABORT)
        await self.clocks(self.reset_clocks + 1000)
        await self.end(errors)
        assert self.events == events, f"the events are {self.events!r}, not {Events(events)!r}"
        numbers = [image.last_view for image in self.images]
        assert numbers == sorted(set(numbers)), "an image has no new view"
        for count, image in enumerate(self.images):
            assert bool(image.flags & ImageFlags.ODD) == count % 2, "the buffers do not alternate"
            if not image.flags & ImageFlags.UNCONFIRMED:
                self._check(image)

    def _check(self, image: Image) -> None:
        count = self.turn_views
        views = self.sent[: image.last_view + 1][-count:]
        steps = [view.step for view in views]
        is_turn = steps == list(range(steps[0], steps[0] + count))
        is_whole = all(len(view.counts) == self.elements for view in views)
        assert is_turn and is_whole, f"the spoilt image of steps {steps} is not flagged"
        assert image.last_place == steps[-1] % count, "an image's views are out of place"
        counts = np.array([view.counts for view in views])
        pixels, flags = live_image(self.accelerator, self.program, counts, image.last_place)
        assert image.flags & ~ImageFlags.ODD == flags, f"{image.flags!r} should be {flags!r}"
        assert_equal(image.pixels, pixels, "pixels")
