"""The named cores, and the one that a scan gets when the user names none."""

from fanbeam.core.formats import bits_for
from fanbeam.core.spec import Core

_NETWORKED = Core(
    max_views=32768, sum_bits=18, smooth_term="matrix", windows=True, views_per_weight=2,
    sum_shift=True, overlap_tiles=True,
)  # fmt: skip

PRESETS = {
    "ulx3s-85f": Core(lanes=70, tile_width=256, tile_height=256, sum_bits=27, logic_lanes=16),
    "ulx3s-25f": Core(lanes=10, tile_width=128, tile_height=128, sum_bits=27),
    "icebreaker": Core(
        lanes=1,
        tile_width=256,
        tile_height=128,
        max_elements=256,
        max_views=2048,
        word_bits=16,
        fraction_bits=5,
        convolver="folded",
        image_memory="single-port",
    ),
    "ecpix5-85f": _NETWORKED.replace(lanes=100, logic_lanes=38, tile_width=256, tile_height=256),
    "colorlight-i9": _NETWORKED.replace(lanes=44, logic_lanes=18, tile_width=256, tile_height=128),
    "colorlight-5a-75b": _NETWORKED.replace(lanes=14, logic_lanes=5, overlap_tiles=False),
}


def name_of(core: Core) -> str:
    return next((name for name, named in PRESETS.items() if named == core), "custom")


def core_for(views: int, elements: int) -> Core:
    """The `ulx3s-85f` core, grown where it cannot hold the scan."""
    core = PRESETS["ulx3s-85f"]
    if elements > core.max_elements:
        # A longer view takes longer to filter, so the lanes need a larger tile to stay busy.
        longest = min(1 << bits_for(elements), 4096)
        core = core.replace(max_elements=longest, word_bits=20, sum_bits=None, tile_width=512)
    if views > core.max_views:
        core = core.replace(max_views=min(1 << bits_for(views), 32768), sum_bits=None)
    return core
