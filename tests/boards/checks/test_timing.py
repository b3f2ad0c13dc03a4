"""Builds with a second clock."""

import pytest
from amaranth import ClockDomain, ClockSignal, Elaboratable, Module, Signal
from amaranth.build import Pins, Resource
from amaranth.lib import io
from amaranth_boards.ulx3s import ULX3S_25F_Platform

from fanbeam.boards import Board, build
from fanbeam.errors import FanbeamError

pytestmark = pytest.mark.thorough


class Platform(ULX3S_25F_Platform):
    resources = (*ULX3S_25F_Platform.resources, Resource("wire_clock", 0, Pins("C11", dir="i")))


class TwoCounters(Elaboratable):
    def __init__(self, mhz, width):
        self.mhz, self.width = mhz, width

    def elaborate(self, platform):
        m = Module()
        m.domains.sync = ClockDomain(reset_less=True)
        m.domains.wire = wire = ClockDomain(reset_less=True)
        counts = []
        for number, (domain, pin) in enumerate((("sync", "clk25"), ("wire", "wire_clock"))):
            m.submodules[pin] = pad = io.Buffer("i", platform.request(pin, dir="-"))
            m.submodules += (led := io.Buffer("o", platform.request("led", number, dir="-")))
            count = Signal(self.width if number else 8)
            m.d[domain] += count.eq(count + 1 if len(count) > 1 else counts[0][0])
            m.d.comb += [ClockSignal(domain).eq(pad.i), led.o.eq(count[-1])]
            counts.append(count)
        if self.mhz:
            platform.add_clock_constraint(wire.clk, self.mhz * 1e6)
        return m


def built(folder, monkeypatch, mhz, width=24):
    monkeypatch.setattr("fanbeam.boards.flow.Top", lambda board: TwoCounters(mhz, width))
    board = Board(platform=Platform, core="ulx3s-25f", clock_mhz=125, max_baud=3_000_000)
    return build(board, folder)


def test_each_clock_gets_its_own_figure(tmp_path, monkeypatch):
    report = built(tmp_path, monkeypatch, 125)
    (other,) = report["other_clocks"].values()
    assert other["clock_mhz"] == 125 < other["fmax_mhz"] < report["fmax_mhz"]
    assert not list(tmp_path.glob("*placed*"))


@pytest.mark.parametrize(
    ("mhz", "width", "message"),
    [
        (500, 24, r"clock \S*wire\S* reaches .* misses its clock of 500 MHz"),
        pytest.param(None, 24, r"clock \S*wire\S* has no constraint", marks=pytest.mark.slow),
        pytest.param(
            125,
            1,
            r"clock \S*wire\S* drives logic, but nextpnr timed no path",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_clock_that_is_missed_or_unchecked_is_named(mhz, width, message, tmp_path, monkeypatch):
    with pytest.raises(FanbeamError, match=message):
        built(tmp_path, monkeypatch, mhz, width)
    assert not (tmp_path / "fanbeam.bit").exists()
