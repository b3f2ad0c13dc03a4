"""Shows that the benches and the proofs can fail. Run it, with part of a fault's name or without.

Each fault is one change to a copy of the gateware. The check that is meant to catch it must fail
on that copy, and pass on a copy without the change.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

from small_cores import SMALL_CORES

from fanbeam.core.file import core_text

ROOT = Path(__file__).resolve().parents[2]


def bench(block, core="plain", match=""):
    return (
        "-m", "fanbeam", "verify", "--simulator", "icarus", "--fail-fast", "--core", f"{core}.toml",
        "--block", block, "--match", match,
    )  # fmt: skip


def on_memory(match):
    return (*bench("core", "shifted")[:-4], "--bus", "memory", "--match", match)


def live(match):
    return (*on_memory(match), "--live")


def proof(name):
    return (str(ROOT / "tests" / "gateware" / "formal" / "proofs.py"), name)


class Fault(NamedTuple):
    name: str
    check: tuple[str, ...]
    file: str
    right: str
    wrong: str


COUNTS = bench("corrector", match="equals_the_model")
ARRAY = bench("array", match="idle=briefly/pressure=long")
FILTER = bench("filter", match="pressure=briefly")
LENGTHS = bench("core", "brimful", "wrong_length")
WORST = bench("core", "brimful", "fit_or_are_flagged")
PAIRS = bench("array", "shifted", "idle=briefly/pressure=never")
STACKS = on_memory("asking=briefly/answering=briefly")
WEIGHED = on_memory("weights_equal_the_model/asking=never")
FOLLOWING = live("detector/asking=never")
NUMBERED, UNNUMBERED = live("left_out/numbered=True"), live("left_out/numbered=False")
OVERRUN, RING_FULL = live("channel=w"), live("channel=r")
MARKED = bench("core", "shifted", "overflow_is_marked")
PATCHES = bench("array", "cone", "idle=briefly/pressure=never")
BRICKS = bench("core", "cone", "random_scans_equal_the_model/idle=briefly/pressure=never")
EDGES = bench("core", "cone-narrow", "only_inside")
ONE_WORD = bench("core", "cone", "one_word/idle=never")
SPANS = proof("spans-overlapping")

FAULTS = [
    Fault("corrector: dark's fraction lost", COUNTS, "corrector.py",
          "(DARK_FRACTION) - dark,", "(DARK_FRACTION) - (dark & ~0xFF),"),
    Fault("corrector: count equal to the dark", COUNTS, "corrector.py", " | ~normal[-1]", ""),
    Fault("corrector: logarithm cut and not rounded", COUNTS, "corrector.py",
          "add_rounded(Cat(knot, 0), rise, len(place))", "knot + rise[len(place) :]"),
    Fault("corrector: value wraps", COUNTS, "corrector.py",
          'pipe.register(held, "held")', 'pipe.register(scaled[:SAMPLE_BITS], "held")'),
    Fault("corrector: clamped count flagged as saturated", COUNTS, "corrector.py",
          '"overflow") & ~clamped', '"overflow")'),
    Fault("corrector: stalled sample counted again", COUNTS, "corrector.py",
          "moves(self.o) & self.o", "self.o.valid & self.o"),
    Fault("corrector: queue overruns", bench("corrector", match="blocked"), "corrector.py",
          "slack=_SAMPLE", "slack=_SAMPLE - 3"),
    Fault("corrector: run's share does not grow", COUNTS, "mender.py",
          "share + entry.step", "share"),
    Fault("corrector: edge takes the view before", COUNTS, "mender.py",
          "in_run & ~at_edge", "in_run"),
    Fault("corrector: view of bad elements is not zero", COUNTS, "mender.py",
          "~self.bad | begins", "~self.bad"),
    Fault("corrector: bad element counted as clamped", COUNTS, "mender.py",
          "self.sample.clamped & ~self.bad", "self.sample.clamped"),
    Fault("corrector: run outlasts a reset", bench("corrector", match="reset"), "mender.py",
          "reset_less=False", "reset_less=True"),
    Fault("corrector: gaps kept in the queue", bench("corrector", match="each_clock"), "mender.py",
          "_SPARE, buffered=False)", "_SPARE)"),
    Fault("rounding of the preweight", bench("preweighter"), "preweight.py",
          "rounded(weighted, formats.word)", "weighted.shift_right(formats.word)"),
    Fault("stall ignored by the preweight table", bench("preweighter", "folded"), "preweight.py",
          "read.en.eq(pipe.advance)", "read.en.eq(1)"),
    Fault("sign of a window", bench("convolver"), "convolver.py",
          "pipe.register(lead - trail,", "pipe.register(trail - lead,"),
    Fault("edge of a view off by one", bench("convolver"), "convolver.py",
          "centre.passed > reach", "centre.passed >= reach"),
    Fault("window one bit too narrow", bench("convolver"), "running_sum.py",
          "core.formats.value + bits_for(count * height)",
          "core.formats.value + bits_for(count * height) - 1"),
    Fault("shift of a triangle's middle", bench("convolver", "triangles"), "convolver.py",
          "sums[-1].shift_left(1)", "sums[-1].shift_left(2)"),
    Fault("latency of the folded doubling", bench("convolver", "folded"), "folded_convolver.py",
          'fetch.data.double, _STAGES - 2', 'fetch.data.double, _STAGES - 3'),
    Fault("shift of the arc's block sums", bench("arc-term"), "arc.py",
          "total[formats.block_shift :]", "total[formats.block_shift + 1 :]"),
    Fault("rounding of the filter", FILTER, "chain.py",
          "_HALF = 1 << (GUARD_BITS - 1)", "_HALF = (1 << (GUARD_BITS - 1)) - 8"),
    Fault("sign of the arc term", FILTER, "chain.py", "_HALF - term", "_HALF + term"),
    Fault("rounding of the upsampler", bench("upsampler", "nearest"), "upsampler.py",
          " | 1 << (bits - 1)", ""),
    Fault("sign of the interpolator's slope", bench("interpolator"), "interpolator.py",
          "right - left", "left - right"),
    Fault("latency of the interpolator's base", bench("interpolator"), "interpolator.py",
          'pipe.delay(left, 2, "base")', 'pipe.delay(left, 1, "base")'),
    Fault("rounding of the logic interpolator", bench("logic-interpolator"), "interpolator.py",
          "rounded(total, bits)", "total.shift_right(bits)"),
    Fault("sign of a table's slope", bench("lookup"), "lookup.py", ".as_signed()", ""),
    Fault("latency of the lateral position", bench("lookup"), "lookup.py",
          "ready - self._lateral_lag", "ready - self._lateral_lag - 1"),
    Fault("shift of the parabola's curve", ARRAY, "steps.py",
          "curve.shift_left(3)", "curve.shift_left(2)"),
    Fault("rounding of a lane's term", ARRAY, "pipeline.py",
          "Cat(Const(1, 1), base)", "Cat(Const(0, 1), base)"),
    Fault("shift of the tile's corner", ARRAY, "loader.py",
          "Cat(0, self.first_strip)", "self.first_strip"),
    Fault("outline one row too long", ARRAY, "raster.py", "(row < end)", "(row <= end)"),
    Fault("latency of a lane's release", ARRAY, "array.py",
          "tick & on_its_way[-1]", "pulse"),
    Fault("sums wrap", WORST, "accumulator.py",
          "held, overflow = saturate(", "held = total; _, overflow = saturate("),
    Fault("filter overflow not flagged", WORST, "chain.py",
          "self.overflow.eq(flag)", "self.overflow.eq(0)"),
    Fault("short packet not filled with zeros", LENGTHS, "splitter.py",
          "Mux(filling, 0, self.i.payload.word)", "self.i.payload.word"),
    Fault("long packet not dropped", LENGTHS, "splitter.py",
          "dropping.eq(runs_on)", "dropping.eq(0)"),
    Fault("output queue overruns", bench("core", "brimful", "blocked"), "sequencer.py",
          "emitting & (credit != 0)", "emitting"),
    Fault("reset too short for the lanes", bench("core", "brimful", "by=pin"), "array.py",
          "self.reset_clocks = ", "self.reset_clocks = 8  # "),
    Fault("word taken during the flush", bench("core", "brimful", "need_not_wait"), "axi_core.py",
          "self.s_axis_tvalid & ~resetting", "self.s_axis_tvalid"),
    Fault("word taken without a handshake", proof("dual-port"), "axi_core.py",
          "self.s_axis_tvalid & ~resetting", "self.s_axis_tvalid"),
    Fault("matrix transposed", bench("arc-term", "folded-windows"), "arc.py",
          "Cat(source, target) if", "Cat(target, source) if"),
    Fault("boost the wrong way", bench("arc-term", "folded-windows"), "arc.py",
          "~self.boost", "self.boost"),
    Fault("window's offset from the wrong lane", PAIRS, "group.py",
          "element, knot_time - 1)", "element, knot_time)"),
    Fault("short window flagged", bench("core", "shifted", "closely"), "splitter.py",
          "self.prefiltered & core.windows", "self.prefiltered & 0"),
    Fault("latency of a partner's value", PAIRS, "lane.py",
          "self.partner, KNOTS,", "self.partner, KNOTS - 1,"),
    Fault("one view's weight for both", PAIRS, "group.py",
          'weight + pipe.delay(weight, KNOTS, "weight")', "weight + weight"),
    Fault("sweep's sum cut and not rounded", MARKED, "span_queue.py",
          "add_rounded(base, fine, 1)", "base + fine.shift_right(1)"),
    Fault("overflow forgotten", MARKED, "span_queue.py", "Cat(was_marked, ", "Cat("),
    Fault("joins too close", bench("core", "shifted", "closely"), "scheduler.py",
          "Mux(enters, new.spacing,", "Mux(enters, new.spacing >> 1,"),
    Fault("tile read out from the middle", PAIRS, "scheduler.py",
          "~fresh & new.first", "~fresh"),
    Fault("group serves two tiles", bench("core", "overlapping", "eager"), "units.py",
          "~(next_group & self.finishing).any()", "1"),
    Fault("new tile overruns the old", bench("core", "overlapping", "whole_tile"), "scheduler.py",
          "stored != capacity", "stored != 0x7FFF"),
    Fault("unit reloaded while it drains", PAIRS, "array.py",
          "getattr(units.release, name).eq(drained)",
          "getattr(units.release, name).eq(getattr(scheduler.leave, name))"),
    Fault("cone: rise in the row's turn", PATCHES, "cone.py",
          "self._lanes, self.latency + 2)", "self._lanes, self.latency + 1)"),
    Fault("cone: shift of the rise", PATCHES, "cone.py",
          "word - 1 - SAMPLE_BITS", "word - 2 - SAMPLE_BITS"),
    Fault("cone: strips two voxels wide", PATCHES, "cone.py", "strip_shift=0", "strip_shift=1"),
    Fault("cone: share grows past its column", PATCHES, "cone.py",
          " ^ size[fraction].replicate(fraction)", ""),
    Fault("cone: share without its half", PATCHES, "cone.py",
          "Cat(Const(1, 1), nearness)", "Cat(Const(0, 1), nearness)"),
    Fault("cone: weight without its half", PATCHES, "cone.py",
          "weight = Cat(Const(1, 1),", "weight = Cat(Const(0, 1),"),
    Fault("cone: step cut and not rounded", PATCHES, "cone.py",
          "rounded(size, fraction +", "size.shift_right(fraction +"),
    Fault("cone: span before the first column", EDGES, "cone.py",
          'pipe.register(is_negative, "left") | is_negative', "is_negative"),
    Fault("cone: span above the first row", EDGES, "cone.py", " | is_negative, 5", ", 5"),
    Fault("cone: span past the last word", EDGES, "cone.py", ">= self.last", "> self.last"),
    Fault("cone: span a voxel too long", EDGES, "cone.py", ' - step, "reach"', ', "reach"'),
    Fault("cone: span's end wraps", EDGES, "cone.py",
          "reach)[INDEX_FRACTION:]", "reach)[INDEX_FRACTION:][: len(self.last)]"),
    Fault("cone: length from the wrong lane", PATCHES, "cone.py", "last_lag = 5", "last_lag = 6"),
    Fault("cone: rows from the wrong lane", PATCHES, "group.py",
          "PATCH_BITS, knot_time)", "PATCH_BITS, knot_time + 1)"),
    Fault("cone: one word for every axis", PATCHES, "group.py",
          "axis << NUMBER_BITS | WINDOW_OFFSET", "WINDOW_OFFSET"),
    Fault("cone: latency of the lookup", bench("lookup", "cone"), "lookup.py",
          "pipe.delay(slope, wire_stages,", "pipe.delay(slope, 0,"),
    Fault("cone: number without its low half", PATCHES, "placer.py",
          "low.eq(headers.payload)", "low.eq(0)"),
    Fault("cone: a corner for every view", BRICKS, "placer.py",
          "has_corner.eq(~last_view)", "has_corner.eq(0)"),
    Fault("cone: header without its last word", BRICKS, "splitter.py",
          "words.valid if self._core.cone else ", ""),
    Fault("cone: one-word patch runs on", ONE_WORD, "splitter.py",
          "final.eq(last_element == 0)", "final.eq(0)"),
    Fault("cone: bare header not flagged", bench("core", "cone", "wrong_length"), "splitter.py",
          "core.formats.element], Const(0)", "core.formats.element], may_end"),
    Fault("cone: working lane overwritten", ONE_WORD, "filler.py", " & ~self.loaded", ""),
    Fault("cone: shift of a widened sample", BRICKS, "widener.py",
          "self._bits - SAMPLE_BITS", "self._bits - SAMPLE_BITS - 1"),
    Fault("cone: brick overruns the memory", bench("core", "cone", "too_large"), "scheduler.py",
          "capacity = core.tile_spans", "capacity = core.strips * core.tile_height"),
    Fault("master: strobes left from the beat before", STACKS, "transfers.py",
          "filling.strobe.eq(0)", "filling.strobe.eq(filling.strobe)"),
    Fault("master: read runs past its buffer", STACKS, "transfers.py",
          "eq(count - 1)", "eq(count + 7)"),
    Fault("master: window read before it is stored", STACKS, "stack.py",
          "unused != 0", "unused >= 0"),
    Fault("master: zeros a pixel too far", STACKS, "image_pass.py",
          "self.image_runs, image, file", "self.image_runs, image + 4, file"),
    Fault("master: write error unseen", on_memory("bus_errors"), "master.py",
          "self.bvalid & self.bresp[1]", "self.bvalid & self.bresp[0]"),
    Fault("master: image done before its last answer", on_memory("bus_errors"), "image_pass.py",
          "m.If(unstored == 0)", "m.If(1)"),
    Fault("master: abort does not wait for the bus", on_memory("abort"), "accelerator.py",
          "reader.idle & writer.idle", "reader.idle | writer.idle"),
    Fault("master: row may pass the image's end", on_memory("lists"), "image_pass.py",
          "fsm, first + count,", "fsm, first,"),
    Fault("master: address withdrawn", proof("reader"), "master.py",
          "with m.If(ready):", "with m.If(ready | self.stop):"),
    Fault("master: burst begun while stopped", proof("reader"), "master.py",
          "granted & ~self.stop", "granted"),
    Fault("master: last beat marked early", proof("writer"), "master.py",
          "Cat(words[client], left == 0)", "Cat(words[client], left <= 1)"),
    Fault("master: two writes overlap", proof("writer"), "master.py",
          '"aw", ~sending,', '"aw", Const(1),'),
    Fault("counts: weights of the first view for all", WEIGHED, "filter_pass.py",
          "weights + view_bytes", "weights"),
    Fault("counts: empty lane's darks counted", WEIGHED, "sample_path.py",
          "is_used & sample.clamped", "sample.clamped"),
    Fault("counts: halves rounded up", WEIGHED, "sample_path.py", "~self.unbiased", "1"),
    Fault("live: tile reads a view of the wrong turn", FOLLOWING, "ring_pass.py",
          "first < chosen.newer_samples", "first <= chosen.newer_samples"),
    Fault("live: tiles use different views", FOLLOWING, "ring_pass.py",
          "first < chosen.newer_samples", "first < self.latest.newer_samples"),
    Fault("live: image shown before its mark", UNNUMBERED, "image_buffers.py",
          "eq(~latest.confirmed)", "eq(0)"),
    Fault("live: jump in the numbers unseen", NUMBERED, "framer.py", " | arrival.jumped", ""),
    Fault("live: long view taken for good", NUMBERED, "framer.py",
          "record.breaks.eq(~arrival.last)", "record.breaks.eq(0)"),
    Fault("live: dropped counts unmarked", OVERRUN, "detector_port.py",
          "arrival.lost.eq(~has_room)", "arrival.lost.eq(0)"),
    Fault("live: ring overwrites an image's views", RING_FULL, "memory/ring.py",
          "m.If(~self.reading):", "m.If(1):"),
    Fault("live: overflow forgotten after one view", live("flags_only"), "memory/ring.py",
          '"tainted", file.turn_views, end=0', '"tainted", file.turn_views, end=1'),
    Fault("live: buffer reused before its release", live("given_back"), "image_buffers.py",
          "self.release & taken[side]", "taken[side]"),
    Fault("live: image shown after a failed write", live("ends_cleanly"), "accelerator.py",
          " & is_live & ~control.stop", " & is_live"),
    Fault("write answer not held", proof("dual-port"), "register_file.py",
          "with m.If(self.bready):", "with m.If(self.bvalid):"),
    Fault("delay line reads the word in writing", proof("dual-port"), "pipeline.py",
          "write.addr.eq(behind)", "write.addr.eq(ahead)"),
    Fault("queue full too late", proof("queue"), "queue.py",
          "self._depth - 2)", "self._depth)"),
    Fault("queue warns too late", proof("queue"), "queue.py",
          "self._depth - 2 - self._slack", "self._depth - 1 - self._slack"),
    Fault("scheduled: word taken without a handshake", proof("scheduled"), "axi_core.py",
          "self.s_axis_tvalid & ~resetting", "self.s_axis_tvalid"),
    Fault("scheduled: stalled pixel replaced", proof("scheduled"), "axi_core.py",
          "array.pixels.ready.eq(self.m_axis_tready)", "array.pixels.ready.eq(1)"),
    Fault("scheduled: flush too short", proof("scheduled"), "axi_core.py",
          "remaining[2:].any()", "remaining[3:].any()"),
    Fault("spans: new span in a full memory", SPANS, "scheduler.py",
          "stored != capacity", "stored <= capacity"),
    Fault("spans: tile adds to another's span", SPANS, "scheduler.py",
          "core.overlap_tiles), alone)", "core.overlap_tiles), 1)"),
    Fault("spans: tile ends a span late", SPANS, "scheduler.py",
          "remaining == 1", "remaining == 0"),
    Fault("spans: output queue overruns", SPANS, "scheduler.py",
          "emitting & (credit != 0)", "emitting"),
    Fault("spans: new span takes the oldest", SPANS, "span_queue.py",
          "order.emit | order.add & ~order.fresh", "order.emit | order.add"),
    Fault("spans: ring one span short", SPANS, "span_queue.py",
          "following == capacity - 1", "following == capacity - 2"),
    Fault("spans: pixel stored beside its place", SPANS, "span_queue.py",
          "phase.count - (write_time - 1)", "phase.count - write_time"),
    Fault("spans: two tiles at one adder", proof("spans-in-turn"), "scheduler.py",
          "room & (alone | core.overlap_tiles)", "room"),
]  # fmt: skip


def _run(check, fault=None):
    """The check's last line of output, on a copy of the package as it installs."""
    with tempfile.TemporaryDirectory() as folder:
        package = Path(folder, "fanbeam")
        shutil.copytree(ROOT / "fanbeam", package)
        for part in ("gateware", "sim"):
            shutil.copytree(ROOT / part, package / part)
        for name in SMALL_CORES:
            if f"{name}.toml" in check:
                Path(folder, f"{name}.toml").write_text(core_text(SMALL_CORES[name]))
        if fault is not None:
            (path,) = (package / "gateware").rglob(fault.file)
            if (source := path.read_text("utf-8")).count(fault.right) != 1:
                return f"{fault.file} no longer holds {fault.right!r} exactly once"
            path.write_text(source.replace(fault.right, fault.wrong), "utf-8")
        result = subprocess.run(
            [sys.executable, *check], cwd=folder, env=os.environ | {"PYTHONPATH": folder},
            capture_output=True, text=True,
        )  # fmt: skip
    return (result.stdout or result.stderr).splitlines()[-1]


_without_fault = cache(_run)


def why_not_caught(fault):
    """None if the fault is caught."""
    if not (verdict := _run(fault.check, fault)).startswith("FAIL"):
        return verdict
    if not (verdict := _without_fault(fault.check)).startswith("PASS"):
        return f"without the fault too: {verdict}"
    return None


def main(parts):
    chosen = [fault for fault in FAULTS if not parts or any(part in fault.name for part in parts)]
    caught = 0
    for fault in chosen:
        reason = why_not_caught(fault)
        caught += reason is None
        print(f"{fault.name:40} {'caught' if reason is None else f'MISSED ({reason})'}", flush=True)
    print(f"{caught} of {len(chosen)} faults caught")
    return 0 if 0 < caught == len(chosen) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
