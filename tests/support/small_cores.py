"""Small cores that between them have every kind of kernel, convolver, lane, memory and beam."""

from fanbeam.core import Core
from fanbeam.kernels import KernelSpec


def _small(**changes):
    return Core(
        **{"tile_width": 32, "tile_height": 3, "max_elements": 16, "max_views": 8} | changes
    )


CONSTANT = KernelSpec(approximation="fitted", groups=4)
LINEAR = KernelSpec(approximation="fitted-linear", groups=3)
GILBERT = KernelSpec(approximation="gilbert", stages=2)
STRIDED = KernelSpec(filter="ram-lak", approximation="fitted", groups=3, stride=2)
SHORT = KernelSpec(windows=((0, 40), (2, -3)), gain=1.0, order=2)
BRIMFUL = KernelSpec(windows=((0, 766), (1, -255)), gain=1.0)
"""Its taps' magnitudes sum to nearly a power of two, so that the arc term can overflow it."""

_NETWORKED = Core(
    base="ecpix5-85f", lanes=4, logic_lanes=0, tile_width=32, tile_height=7, max_elements=40,
    max_views=60, kernel=CONSTANT,
)  # fmt: skip
_CONE = Core(
    base="ecpix5-85f-cone", lanes=3, tile_width=3, tile_height=4, brick_spans=10, max_elements=128,
    max_views=16, overlap_tiles=False,
)  # fmt: skip

SMALL_CONES = {
    "cone": _CONE,
    "cone-overlapping": _CONE.replace(
        lanes=12, logic_lanes=3, tile_width=6, tile_height=7, brick_spans=30, max_elements=256,
        max_views=128, word_bits=20, overlap_tiles=True,
    ),
    "cone-narrow": _CONE.replace(
        lanes=1, logic_lanes=1, tile_width=1, brick_spans=None, max_elements=512, max_views=6,
        word_bits=16, sum_bits=None, fraction_bits=8, image_memory="single-port",
    ),
}  # fmt: skip

SMALL_CORES = {
    "plain": _small(lanes=2, tile_width=64, max_elements=40, kernel=CONSTANT),
    "folded": _small(
        lanes=1, logic_lanes=1, word_bits=16, fraction_bits=5, kernel=LINEAR,
        convolver="folded", image_memory="single-port",
    ),
    "two-groups": _small(
        lanes=12, logic_lanes=3, tile_width=96, tile_height=5, max_views=30, sum_bits=21,
        kernel=GILBERT,
    ),
    "nearest": _small(
        lanes=3, interpolation="nearest", fraction_bits=2, word_bits=20, kernel=STRIDED,
        image_memory="single-port",
    ),
    "triangles": _small(lanes=1, tile_height=1, max_elements=33, fraction_bits=8, kernel=LINEAR),
    "folded-strided": _small(
        lanes=2, max_elements=20, fraction_bits=1, kernel=STRIDED, convolver="folded"
    ),
    "folded-gilbert": _small(
        lanes=1, interpolation="nearest", fraction_bits=1, kernel=GILBERT, convolver="folded"
    ),
    "folded-short": _small(lanes=1, max_elements=64, kernel=SHORT, convolver="folded"),
    "brimful": _small(lanes=1, max_views=6, sum_bits=21, kernel=BRIMFUL),
    "banks": _small(lanes=4, tile_width=160, tile_height=60, word_bits=17, kernel=CONSTANT),
    "networked": _NETWORKED,
    "overlapping": _NETWORKED.replace(lanes=14, logic_lanes=3, tile_width=96),
    "three-groups": _NETWORKED.replace(lanes=24),
    "shifted": _small(
        lanes=4, tile_height=4, max_views=16, word_bits=16, sum_bits=16, kernel=CONSTANT,
        views_per_weight=2, sum_shift=True, windows=True, image_memory="single-port",
    ),
    "single-lanes": _small(
        lanes=11, tile_width=64, tile_height=4, max_views=24, kernel=CONSTANT, overlap_tiles=True,
        interpolation="nearest", fraction_bits=1,
    ),
    "folded-windows": _small(
        lanes=1, kernel=CONSTANT, convolver="folded", windows=True, smooth_term="matrix"
    ),
    **SMALL_CONES,
}  # fmt: skip
