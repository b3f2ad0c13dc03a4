"""A core on a memory bus against `model.accelerator.run_slice`."""

from dataclasses import replace
from typing import Any

import cocotb
import numpy as np

from fanbeam.core import accelerator as layout
from fanbeam.core import registers
from fanbeam.core.accelerator import WINDOW_WORDS, Control, Errors, Status
from fanbeam.model import programs, stimulus
from fanbeam.sim.benches.bench import now
from fanbeam.sim.benches.memory import MemoryBench

_STALLS = [("never", "never"), ("briefly", "briefly"), ("long", "never"), ("briefly", "long")]


@cocotb.test()
@cocotb.parametrize((("asking", "answering"), _STALLS))
async def stacks_equal_the_model(dut: Any, asking: str, answering: str) -> None:
    bench = await MemoryBench.start(dut, asking, answering)
    longest, lanes = bench.accelerator.filter_core.max_elements, bench.core.lanes
    runs = (2 * lanes + 1, 9, [9, 1, 3], 1), (2, 2, [1, 2], 4), (3, longest, [4], 3)
    modes = bench.rng.permutation(["flat", "arc", "prefiltered"])
    for mode, (views, elements, spans, slices) in zip(modes, runs, strict=True):
        await bench.run(*bench.random_run(views, elements, mode, spans, slices))


@cocotb.test()
@cocotb.parametrize((("asking", "answering"), _STALLS[:2]))
async def counts_and_weights_equal_the_model(dut: Any, asking: str, answering: str) -> None:
    bench = await MemoryBench.start(dut, asking, answering)
    program, samples = bench.random_run(6, 11, "flat", [2, 1], 2)
    # The second lane is empty, so its dark counts are not counted.
    program.view_list[1, 2] = 0
    counting, counts = programs.with_counts(bench.rng, program, samples.shape)
    counts[:, program.view_list[1, 0] :][:, :3] = 0
    await bench.run(counting, counts)
    await bench.run(programs.with_weights(bench.rng, counting), counts)
    gentle = replace(counting, correction=None)
    await bench.run(programs.with_weights(bench.rng, gentle), samples)


@cocotb.test()
async def counts_beyond_the_scale_end_the_run(dut: Any) -> None:
    bench = await MemoryBench.start(dut)
    program, samples = bench.random_run(2, 12, "prefiltered", [1], 1)
    program.view_list[:, 2] = 99
    program, counts = programs.with_counts(bench.rng, program, samples.shape)
    assert program.correction is not None
    steep = replace(program, correction=replace(program.correction, scale=2**17 - 1))
    await bench.begin(steep, counts)
    await bench.end(Errors.SAMPLE_OVERFLOW)
    await bench.run(replace(steep, lenient=True), counts)


@cocotb.test()
async def bus_errors_end_the_run(dut: Any) -> None:
    bench = await MemoryBench.start(dut, "briefly", "briefly")
    program, samples = bench.random_run(3, 12, "flat", [2, 1], 2)
    read = (layout.SINOGRAM, layout.VIEW_LIST, layout.TILE_LIST, layout.ROW_LIST, layout.FILTERED)
    written = (layout.FILTERED_ODD, layout.IMAGE)
    for place in (*((name, "read") for name in read), *((name, "write") for name in written)):
        bench.buffers.failing_in, bench.buffers.failing = place, int(bench.rng.integers(2))
        await bench.begin(program, samples)
        await bench.end(Errors.BUS_ERROR)
        assert await bench.expect_images(program, samples) < 2, "a spoilt image is said to be done"
    # The very last write of a run is answered after all else is done.
    bench.buffers.failing_in, bench.buffers.failing = (layout.IMAGE, "write"), 2**30
    await bench.run(program, samples)
    bench.buffers.failing = 2**30 - bench.buffers.failing - 1
    await bench.begin(program, samples)
    await bench.end(Errors.BUS_ERROR)
    assert await bench.expect_images(program, samples) == 1, "a spoilt image is said to be done"
    await bench.run(program, samples)


@cocotb.test()
async def an_abort_finishes_its_bursts(dut: Any) -> None:
    bench = await MemoryBench.start(dut, "briefly", "long")
    program, samples = bench.random_run(5, 16, "flat", [3, 2], 3)
    await bench.run(program, samples)
    working = await bench.read(layout.CYCLES_LOW) - bench.reset_clocks
    for clocks in (1, *bench.rng.integers(working // 2, size=6)):
        await bench.begin(program, samples)
        await bench.clocks(int(clocks) + 1)
        await bench.write(layout.CONTROL, Control.ABORT)
        await bench.end(Errors.ABORTED)
        await bench.expect_images(program, samples)
    await bench.run(program, samples)


@cocotb.test()
async def lists_cannot_reach_outside_the_buffers(dut: Any) -> None:
    bench = await MemoryBench.start(dut)
    program, samples = bench.random_run(2, 12, "flat", [2], 1)
    window = registers.tile_packet_words(bench.accelerator.array_core) + WINDOW_WORDS
    length, (*_, count, total) = program.tile_list[0, window + 1], program.row_list[-1].tolist()
    for name, place, words in (
        ("view_list", (-1, 0), [samples.shape[1] - 11, 0]),
        ("view_list", (0, 0), [0xFFFF, 0xFFFF]),
        ("tile_list", (0, window), [13 - length]),
        ("tile_list", (0, window + 1), [0]),
        ("row_list", (-1, 0), [program.image_pixels - count + 1, 0]),
        ("row_list", (0, 0), [0xFFFF, 0xFFFF, 0, 2]),
        ("row_list", (-1, 2), [0, 0, total - 1]),
        ("row_list", (-1, 2), [total, 1]),
    ):
        spoilt = getattr(program, name).copy()
        spoilt[place[0], place[1] : place[1] + len(words)] = words
        await bench.begin(replace(program, **{name: spoilt}), samples)
        await bench.end(Errors.BAD_LIST)
    await bench.run(program, samples)


@cocotb.test()
async def overflows_end_the_run(dut: Any) -> None:
    bench = await MemoryBench.start(dut)
    program, _ = bench.random_run(bench.core.max_views, 16, "prefiltered", [4], 1)
    if not (runs := programs.overflowing(bench.accelerator, bench.rng, program)):
        await bench.run(*bench.random_run(bench.core.max_views, 16, "prefiltered", [4], 1))
    for flag, (spoilt, samples) in runs:
        await bench.begin(spoilt, samples)
        await bench.end(flag)
        assert await bench.read(layout.SLICES_DONE) == 0, "a spoilt image is said to be done"


@cocotb.test()
async def registers_tell_the_truth(dut: Any) -> None:
    bench = await MemoryBench.start(dut)
    for register, word in bench.accelerator.identity.items():
        assert await bench.read(register) == word, f"{register.name} is wrong"
    for register, low, high, step in bench.accelerator.settings:
        for word in (low, high // step * step):
            await bench.write(register, word)
            assert await bench.read(register) == word, f"{register.name} does not read back"
        for word in {low - 1, high + 1, 1 if step > 1 else -1} - {-1, 2**32}:
            assert not await bench.try_write(register.address, word), f"{register.name} took {word}"
    await bench.begin(*bench.random_run(stimulus.whole_units(bench.core, 3), 9, "flat", [2], 2))
    began = now()
    assert await bench.read(layout.STATUS) == Status.BUSY, "BUSY is not set"
    assert not await bench.try_write(layout.IMAGE.address, 0), "an address moved during a run"
    await bench.end(Errors.REFUSED_WRITE)
    assert np.isclose(await bench.read(layout.CYCLES_LOW), now() - began, atol=100), "wrong cycles"
    await bench.write(layout.CONTROL, Control.CLEAR)
    assert await bench.read(layout.STATUS) == 0 and not bench["irq"].value, "irq stays high"
