"""Firmware that was written against the second release's C library keeps working."""

import shutil

import numpy as np
import pytest
import released_facts as facts
import released_firmware as firmware
from releases import SECOND, assert_kept

from fanbeam.core import load_core
from fanbeam.export import export

pytestmark = pytest.mark.thorough


@pytest.fixture(scope="module", params=firmware.BUSES)
def exported(request, tmp_path_factory):
    """The bus, today's export with the released program in it, and its compiled core."""
    bus, folder = request.param, tmp_path_factory.mktemp("export")
    export(load_core(SECOND.folder / "cores/small.toml"), folder, name="ct", bus=bus)
    (folder / firmware.PROGRAM).rename(folder / "todays_platform.cpp")
    (folder / firmware.PROGRAM).write_text(SECOND.unpacked(f"firmware/{bus}/{firmware.PROGRAM}"))
    return bus, folder, firmware.verilate(folder / "ct.v")


def released_pixels(bus):
    wanted = np.load(SECOND.folder / "firmware/pixels.npz")[bus]
    assert len(np.unique(wanted)) > 300
    return wanted


def assert_released_pixels(bus, folder, core):
    np.testing.assert_array_equal(firmware.pixels_from(folder, core), released_pixels(bus))


def test_the_released_program_gives_its_pixels_with_this_library(exported):
    assert_released_pixels(*exported)


def test_the_released_library_gives_its_pixels_on_this_core(exported, tmp_path):
    bus, _, core = exported
    for name in (*firmware.LIBRARY, firmware.PROGRAM):
        (tmp_path / name).write_text(SECOND.unpacked(f"firmware/{bus}/{name}"))
    assert_released_pixels(bus, tmp_path, core)


def test_one_call_gives_the_pixels_of_the_released_steps(exported, tmp_path):
    bus, folder, core = exported
    for name in firmware.LIBRARY:
        shutil.copy(folder / name, tmp_path)
    shutil.copy(folder / "todays_platform.cpp", tmp_path / firmware.PROGRAM)
    found, wanted = firmware.pixels_from(tmp_path, core), released_pixels(bus)
    # An accelerator weighs this short scan itself, and so rounds at another step.
    rounding = 0.001 * np.abs(wanted).max() * (bus == "memory")
    np.testing.assert_allclose(found, wanted, rtol=0, atol=rounding)
    if bus == "memory":
        turn = firmware.WHOLE_TURN_OF_TWO_SLICES
        by_steps = firmware.pixels_from(folder, core, turn)
        assert len(np.unique(by_steps)) > 300
        np.testing.assert_array_equal(firmware.pixels_from(tmp_path, core, turn), by_steps)


def test_the_headers_keep_their_functions_and_numbers(exported):
    bus, folder, _ = exported
    for name, read in (("ct_lib.h", facts.library_facts), ("ct.h", facts.header_fields)):
        old = read(SECOND.unpacked(f"firmware/{bus}/{name}"))
        assert len(old) > 20
        assert_kept(old, read((folder / name).read_text()))
