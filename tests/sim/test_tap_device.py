import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

NEW_NAMESPACE = "unshare", "--map-root-user", "--net"


@pytest.mark.slow
def test_linux_talks_to_the_pins_through_a_tap_device():
    if missing := [tool for tool in ("unshare", "ip", "ping") if not shutil.which(tool)]:
        pytest.skip(f"{' and '.join(missing)} is not installed")
    if not os.access("/dev/net/tun", os.R_OK | os.W_OK):
        pytest.skip("/dev/net/tun cannot be opened")
    if subprocess.run([*NEW_NAMESPACE, "true"], capture_output=True).returncode:
        pytest.skip("making a network namespace is not permitted")
    command = [*NEW_NAMESPACE, sys.executable, Path(__file__).parents[1] / "support" / "tap_run.py"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert (result.stdout, result.stderr) == ("PASS\n", "")
