import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from tools import run

EXAMPLE = Path(__file__).parents[2] / "examples" / "litex"


@pytest.mark.slow
@pytest.mark.skipif(
    shutil.which("riscv64-unknown-elf-gcc") is None,
    reason="needs Debian's gcc-riscv64-unknown-elf and picolibc-riscv64-unknown-elf",
)
def test_firmware_in_a_litex_soc_plans_two_scans_and_gets_their_images(tmp_path):
    printed = run(["env", "-u", "MAKEFLAGS", sys.executable, EXAMPLE / "run.py", "."], tmp_path)
    errors = [float(error) for error in re.findall(r"(\S+) % RMS", printed)]
    assert len(errors) == 2 and max(errors) < 0.25
    assert [np.load(tmp_path / f"image{n}.npy").shape for n in (0, 1)] == [(48, 48), (32, 32)]
