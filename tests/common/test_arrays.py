import os
import platform
import subprocess
import sys

import pytest

FAULTS_OF_LATER_SLICES = """
import resource, numpy as np
from fanbeam.common.arrays import keep_freed_memory

keep_freed_memory()
counts = []
for _ in range(20):
    np.ones(100_000) + np.ones(100_000)
    counts.append(resource.getrusage(resource.RUSAGE_SELF).ru_minflt)
print(counts[-1] - counts[1])
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="is about glibc's allocator")
@pytest.mark.parametrize("environment", [{}, {"MALLOC_TRIM_THRESHOLD_": "65536"}])
def test_freed_memory_is_used_again_even_as_dask_starts_a_worker(environment):
    command = [sys.executable, "-c", FAULTS_OF_LATER_SLICES]
    assert int(subprocess.check_output(command, env=os.environ | environment)) < 100
