"""Words of every kind for the link's packing."""

import numpy as np

from fanbeam.host.udp.packing import Runs


def mixed_runs(rng, count):
    """Noise, walks, constants and extremes, of any width and shift, in runs of any length."""

    def stretch():
        length, width = int(rng.integers(1, 45)), int(rng.integers(17))
        noise = rng.integers(-(1 << width >> 1), max(1 << width >> 1, 1), length)
        noise <<= rng.integers(17 - width)
        kinds = (
            noise,
            np.cumsum(noise),
            noise[:1].repeat(length),
            rng.choice([0x7FFF, 0x8000], length),
        )
        return kinds[rng.integers(len(kinds))].astype(np.uint16)

    runs = [np.concatenate([stretch() for _ in range(rng.integers(1, 3))]) for _ in range(count)]
    return np.concatenate(runs), Runs(
        np.cumsum([len(run) for run in runs]), int(rng.integers(1, 4))
    )
