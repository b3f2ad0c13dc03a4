"""Builds that are packed again with other delays, and the first light's."""

import dataclasses
import json
import shutil

import pytest
from amaranth import ClockDomain, DomainRenamer, Module
from amaranth.lib.wiring import Component, In, Out

from fanbeam.boards import build, flow, load_board
from fanbeam.boards.catalog import BOARD_NAMES
from fanbeam.boards.delays import facts_of
from fanbeam.boards.estimate import check_estimate
from fanbeam.boards.tools import ToolError
from fanbeam.gateware.ethernet.ethernet_core import EthernetCore
from fanbeam.gateware.ethernet.rgmii import PINS, Rgmii

BOARD = "colorlight-5a-75b"
RESULTS = ("fanbeam.bit", "fanbeam.svf", "fanbeam.config", "report.json")


class Loopback(EthernetCore):
    """Only the cells at the pins, which build in seconds."""

    def __init__(self, core, *, tx_delay_ns, rx_delay_ns, **others):
        self._rgmii = Rgmii(tx_delay_ns=tx_delay_ns, rx_delay_ns=rx_delay_ns)
        Component.__init__(self, {"rx_clk": In(1), **PINS, "leds": Out(4)})

    def elaborate(self, platform):
        m, rgmii = Module(), self._rgmii
        m.domains.eth = eth = ClockDomain(local=True, reset_less=True)
        m.submodules.rgmii = DomainRenamer("eth")(rgmii)
        for name, member in PINS.items():
            inner, outer = getattr(rgmii, name), getattr(self, name)
            m.d.comb += inner.eq(outer) if member.flow == In else outer.eq(inner)
        m.d.comb += [eth.clk.eq(self.rx_clk), rgmii.tx.data.eq(rgmii.rx.data)]
        m.d.comb += rgmii.tx.valid.eq(rgmii.rx.valid)
        m.d.sync += self.leds.eq(self.leds + 1)
        return m


@pytest.fixture(scope="module", autouse=True)
def loopback():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fanbeam.boards.board.EthernetCore", Loopback)
        patch.setattr("fanbeam.boards.board.AxiCore", lambda core, clock_hz: None)
        yield


@pytest.fixture(scope="module")
def first_build(tmp_path_factory):
    build(load_board(BOARD).for_first_light(), folder := tmp_path_factory.mktemp("first"))
    return folder


@pytest.fixture
def built(first_build, tmp_path):
    return shutil.copytree(first_build, tmp_path / "built")


def contents(folder, names=None):
    return {name: (folder / name).read_bytes() for name in names or sorted(folder.iterdir())}


def assert_repack_equals_build(options, folder, fanbeam_command):
    before, real = contents(folder, RESULTS), folder.with_name("real")
    line = f"build {options} --rx-delay 1.31 --tx-delay 3.175 -o"
    assert "placing" not in fanbeam_command(f"{line} {folder}").err
    assert "placing" in fanbeam_command(f"{line} {real}").err
    after = contents(folder, RESULTS)
    assert after == contents(real, RESULTS)
    assert all(after[name] != before[name] for name in RESULTS)
    report = json.loads(after["report.json"])
    assert (report["rx_delay_ns"], report["tx_delay_ns"]) == (1.3, 3.175)
    # A delay that is left out is the board's own again.
    own = json.loads(before["report.json"])["tx_delay_ns"]
    assert "placing" not in fanbeam_command(f"build {options} --tx-delay {own} -o {folder}").err
    assert contents(folder, RESULTS) == before


@pytest.mark.thorough
def test_a_repack_equals_a_build_with_those_delays(built, fanbeam_command):
    assert_repack_equals_build(f"{BOARD} --first-light", built, fanbeam_command)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ecpix5-85f", "colorlight-i9"])
def test_so_it_does_at_the_other_boards_pins(name, tmp_path, fanbeam_command):
    fanbeam_command(f"build {name} -o {tmp_path / 'built'}")
    assert_repack_equals_build(name, tmp_path / "built", fanbeam_command)


@pytest.mark.thorough
def test_a_failed_repack_leaves_the_build_whole(built, fanbeam_command, monkeypatch):
    def fail(command, folder):
        (folder / "fanbeam.bit").write_text("half")
        raise ToolError("ecppack failed")

    monkeypatch.setattr(flow, "run_tool", fail)
    line, before = f"build {BOARD} --first-light --rx-delay 1 -o {built}", contents(built)
    assert "keeps its old delays" in fanbeam_command(line, status=2).err
    assert contents(built) == before

    configuration = built / "fanbeam.config"
    configuration.write_text(configuration.read_text()[:-100])
    before = contents(built)
    assert "is not as its build left it" in fanbeam_command(line, status=2).err
    assert contents(built) == before


@pytest.mark.thorough
def test_another_design_is_built_anew(built, fanbeam_command, monkeypatch):
    def stop(board, folder, status):
        raise ToolError(f"synthesis began with {board.delay_taps}")

    monkeypatch.setattr(flow, "synthesize", stop)
    line = f"build {BOARD} --first-light --ip 10.0.0.2 --rx-delay 1 -o {built}"
    printed = fanbeam_command(line, status=2).err
    assert "differs in address" in printed and "{'rx': 40, 'tx': 0}" in printed


@pytest.mark.parametrize(
    ("fact", "changes"),
    [
        ("board", {"platform": load_board("colorlight-i9").platform}),
        ("board", {"ring_bytes": 4096}),
        ("core", {"core": "first-light"}),
        ("clock", {"clock_mhz": 80}),
        ("seed", {"seed": 1000}),
        ("address", {"ip": "10.0.0.2"}),
        ("flow", {"plain": True}),
    ],
)
def test_every_change_but_the_delays_is_noticed(fact, changes):
    board = load_board(BOARD)
    facts = facts_of(dataclasses.replace(board, **changes).with_delays(rx_ns=1, tx_ns=1))
    assert [name for name, old in facts_of(board).items() if facts[name] != old] == [fact]


@pytest.mark.parametrize("name", BOARD_NAMES)
def test_the_first_light_is_slower_and_fits_every_board(name):
    board = load_board(name)
    check_estimate(first := board.for_first_light())
    assert first.pll.mhz <= 0.7 * board.pll.mhz


@pytest.mark.parametrize("name", [name for name in BOARD_NAMES if name.endswith("-cone")])
def test_a_board_for_cones_has_the_first_light_of_its_twin(name):
    first, twin = (load_board(each).for_first_light() for each in (name, name[: -len("-cone")]))
    assert dataclasses.replace(first, seed=twin.seed) == twin


def test_the_first_light_needs_neither_the_rewrite_nor_the_floorplan(tmp_path, monkeypatch):
    def tool(command, folder, follow):
        if command[0] != "yosys":
            raise FileExistsError(" ".join(command))

    # No netlist is written, so either of them would fail to open it.
    monkeypatch.setattr(flow, "run_tool", tool)
    with pytest.raises(FileExistsError, match="--textcfg"):
        build(load_board(BOARD).for_first_light(), tmp_path)
    with pytest.raises(FileNotFoundError):
        build(load_board(BOARD), tmp_path)
