"""What a board's link puts into a build."""

import dataclasses
import re
from fractions import Fraction
from pathlib import Path

import pytest
from amaranth import Cat, Const, Module
from amaranth.sim import Simulator
from ethernet_boards import SummingCore
from small_cores import SMALL_CORES

from fanbeam.boards import Ethernet, build, load_board
from fanbeam.boards.loader import program
from fanbeam.boards.top import Top, phy_reset, shown_leds
from fanbeam.errors import FanbeamError

CORE = SMALL_CORES["folded"]
PHY = Ethernet(tx_delay_ns=2, rx_delay_ns=0)


def prepared(board):
    """The pins' constraints, and the taps of each delay."""
    board = dataclasses.replace(board, core=CORE)
    files = board.platform().prepare(Top(board), "top").files
    taps = re.findall(r"cell \\DELAYG \\(\w+)_delay\n.*\n.*DEL_VALUE (\d+)", files["top.il"])
    return files["top.lpf"], {name: int(count) for name, count in taps}


def delays(tx, rx):
    lines = ("ctl", *(f"data{bit}" for bit in range(4)))
    return {"tx_clk": tx} | {f"tx_{n}": 0 for n in lines} | {f"rx_{n}": rx for n in lines}


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "tx", "rx", "resets_phy"),
    [
        ("ecpix5-85f", 80, 0, True),
        ("colorlight-i9", 0, 80, True),
        ("colorlight-5a-75b", 0, 80, False),
    ],
)
def test_each_phy_is_joined_as_litex_joins_it(name, tx, rx, resets_phy, monkeypatch):
    timed = []
    monkeypatch.setattr(
        "fanbeam.boards.top.phy_reset", lambda m, hz: timed.append(hz) or phy_reset(m, hz)
    )
    pins, taps = prepared(board := load_board(name))
    assert timed == [board.pll.mhz * 10**6] * resets_phy
    assert taps == delays(tx, rx)
    assert re.search(r'FREQUENCY PORT "\w*rx_clk\w*" 125000000', pins)
    assert ("rgb_led_3__g" in pins) == (name == "ecpix5-85f")
    assert ("eth_rgmii_0__rst" in pins) == resets_phy
    assert len(re.findall(r"rx_data.* PULLMODE=UP", pins)) == 4 * (name == "ecpix5-85f")


@pytest.mark.thorough
def test_the_manuals_butterstick_elaborates(tmp_path):
    page = (Path(__file__).parents[2] / "docs/guides/contributing.md").read_text("utf-8")
    (example,) = re.findall(r"```python\n([^`]*ButterStick[^`]*)```", page)
    (tmp_path / "butterstick.py").write_text(example)
    pins, taps = prepared(load_board(tmp_path / "butterstick.py"))
    assert taps == delays(80, 0)
    assert len(re.findall(r"tx_data.* SLEWRATE=FAST", pins)) == 4


@pytest.mark.parametrize("clock_hz", [102_400, 102_500, 204_700])
def test_the_phys_reset_lasts_10_ms_and_never_returns(clock_hz):
    m, levels = Module(), []
    reset = phy_reset(m, Fraction(clock_hz))

    async def watch(ctx):
        for _ in range(clock_hz // 20):
            levels.append(ctx.get(reset))
            await ctx.tick()

    simulator = Simulator(m)
    simulator.add_clock(1 / clock_hz)
    simulator.add_testbench(watch)
    simulator.run()
    assert levels == sorted(levels, reverse=True)
    assert 0.01 <= sum(levels) / clock_hz <= 0.02


@pytest.mark.parametrize(
    ("leds", "has_spare", "shown"),
    [
        ("1000", True, "1000"),
        ("1000", False, "001"),
        ("0111", False, "111"),
        ("1011", False, "010"),
    ],
)
def test_the_blink_codes_share_the_errors_led_if_they_must(leds, has_spare, shown):
    states = Cat(shown_leds(Const(int(leds, 2), 4), has_spare))

    async def look(ctx):
        assert f"{ctx.get(states):0{len(states)}b}" == shown

    simulator = Simulator(Module())
    simulator.add_testbench(look)
    simulator.run()


def test_two_pins_of_one_resource_can_be_held_high():
    pins, _ = prepared(load_board("ulx3s-25f", hold_high=("esp32.gpio0", "esp32.en")))
    assert 'SITE "L2"' in pins and 'SITE "F1"' in pins


def test_a_report_names_the_link():
    assert load_board("colorlight-i9", ip=" 10.1.2.3").link_report == {
        "ip": "10.1.2.3", "udp_port": 17986, "mac": "02:fb:0a:01:02:03",
        "rx_delay_ns": 2, "tx_delay_ns": 0,
    }  # fmt: skip
    assert load_board("colorlight-i9").link_report["ip"] == "192.168.1.50"
    assert load_board("icebreaker").at_baud(3_000_000).link_report == {"baud": 3_000_000}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("colorlight-i9 --ip 192.168.1", "is not an IPv4 address"),
        ("colorlight-i9 --ip 192.168.1.050", "is not an IPv4 address"),
        ("colorlight-i9 --ip=", "is not an IPv4 address"),
        ("colorlight-i9 --ip 224.0.0.1", "multicast"),
        ("colorlight-i9 --ip 127.0.0.1", "loopback"),
        ("colorlight-i9 --ip 255.255.255.255", "broadcast"),
        ("colorlight-i9 --ip 192.168.1.255", "broadcast"),
        ("colorlight-i9 --ip 0.0.0.0", "network's own"),
        ("colorlight-i9 --ip 240.0.0.1", "reserved"),
        ("colorlight-i9 --baud 3000000", "leave out --baud"),
        ("colorlight-i9 --cable ft232", "add --program"),
        ("colorlight-i9 --rx-delay 3.2", "--rx-delay must be from 0 to 3.175 ns"),
        ("colorlight-i9 --tx-delay -0.1", "--tx-delay must be from 0 to 3.175 ns"),
        ("colorlight-i9 --tx-delay nan", "--tx-delay must be from 0 to 3.175 ns"),
        ("colorlight-i9 --first-light --core icebreaker", "leave out --core"),
        ("ulx3s-25f --rx-delay 0", "leave out --rx-delay"),
        ("icebreaker --tx-delay 1", "leave out --tx-delay"),
        ("icebreaker --ip 192.168.1.50", "leave out --ip"),
        ("icebreaker --baud 9600", "choose from 12000000, 6000000"),
        ("ulx3s-25f --baud 6000000", "choose from 3000000"),
    ],
)
def test_a_wrong_link_option_is_refused_before_the_build(line, message, fanbeam_command, tmp_path):
    assert message in fanbeam_command(f"build {line} -o {tmp_path}/out", status=2).err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("ulx3s-25f", {"max_baud": None}, "either max_baud or ethernet"),
        ("ulx3s-25f", {"ethernet": PHY}, "either max_baud or ethernet"),
        ("ulx3s-25f", {"max_baud": None, "ethernet": PHY}, "eth_rgmii"),
        ("icebreaker", {"max_baud": None, "ethernet": PHY}, "needs an ECP5"),
        ("colorlight-i9", {"ethernet": True}, r"must be Ethernet\("),
        ("colorlight-i9", {"ring_bytes": 1024}, "ring_bytes must be one of"),
    ],
)
def test_a_wrong_link_in_a_board_file_is_refused(name, changes, message):
    with pytest.raises(FanbeamError, match=message):
        dataclasses.replace(load_board(name), **changes).pll  # noqa: B018


@pytest.mark.parametrize(
    ("name", "cable", "names_versions"),
    [("colorlight-i9", None, True), ("colorlight-i9", "ft232", False), ("ecpix5-85f", None, False)],
)
def test_a_failed_load_names_the_loaders_versions_where_they_matter(
    name, cable, names_versions, tmp_path, monkeypatch
):
    (tmp_path / "openFPGALoader").write_text("#!/bin/sh\nexit 1\n")
    (tmp_path / "openFPGALoader").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(FanbeamError, match="ended with status 1") as failure:
        program(load_board(name), tmp_path / "fanbeam.bit", cable)
    assert ("not 1.1.0" in str(failure.value)) == names_versions


def test_a_delay_beyond_the_cells_range_is_refused():
    with pytest.raises(FanbeamError, match=r"tx_delay_ns must be from 0 to 3\.175"):
        Ethernet(tx_delay_ns=4, rx_delay_ns=0)


@pytest.mark.slow
def test_an_ethernet_build_meets_both_clocks_and_its_address_moves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("fanbeam.boards.board.AxiCore", lambda core, clock_hz: SummingCore())
    reports, settings = [], []
    for ip in ("192.168.1.50", "10.0.254.205"):
        board = load_board("colorlight-5a-75b", core=CORE, clock_mhz=80, ip=ip)
        reports.append(build(board, tmp_path))
        settings.append((tmp_path / "fanbeam.config").read_text().splitlines())
    report, other = reports
    (ethernet,) = report["other_clocks"].values()
    assert ethernet["fmax_mhz"] >= ethernet["clock_mhz"] == 125
    assert report["ip"] == "192.168.1.50" and "baud" not in report
    assert other == report | {"ip": "10.0.254.205", "mac": "02:fb:0a:00:fe:cd"}
    changed = [line for line, first in zip(*settings, strict=True) if line != first]
    assert len(changed) == (0xC0A80132 ^ 0x0A00FECD).bit_count()
    assert all(re.fullmatch(r"word: SLICE.\.K.\.INIT (0{16}|1{16})", line) for line in changed)
