"""The named cores, and the one that a scan gets when the user names none."""

from fanbeam.core.formats import bits_for
from fanbeam.core.preset_keys import PRESET_KEYS
from fanbeam.core.spec import MOST_CORE_ELEMENTS, MOST_CORE_VIEWS, Core

PRESETS = {name: Core(base=name) for name in PRESET_KEYS}
DEFAULT_CONE = "ecpix5-85f-cone"


def name_of(core: Core) -> str:
    return next((name for name, named in PRESETS.items() if named == core), "custom")


def core_for(views: int, elements: int) -> Core:
    """The `ulx3s-85f` core, grown where it cannot hold the scan."""
    core = PRESETS["ulx3s-85f"]
    if elements > core.max_elements:
        # A longer view takes longer to filter, so the lanes need a larger tile to stay busy.
        longest = min(1 << bits_for(elements), MOST_CORE_ELEMENTS)
        core = core.replace(max_elements=longest, word_bits=20, sum_bits=None, tile_width=512)
    if views > core.max_views:
        core = core.replace(max_views=min(1 << bits_for(views), MOST_CORE_VIEWS), sum_bits=None)
    return core
