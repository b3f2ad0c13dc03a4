"""The parameters of the named cores, as a core file would give them."""

_NETWORKED: dict[str, object] = {
    "max_views": 32768, "sum_bits": 18, "smooth_term": "matrix", "windows": True,
    "views_per_weight": 2, "sum_shift": True, "overlap_tiles": True,
}  # fmt: skip
_CONE: dict[str, object] = {
    "cone": True, "max_elements": 2048, "max_views": 32768, "sum_bits": 18, "sum_shift": True,
    "overlap_tiles": True,
}  # fmt: skip

PRESET_KEYS: dict[str, dict[str, object]] = {
    "ulx3s-85f": {
        "lanes": 70, "logic_lanes": 16, "tile_width": 256, "tile_height": 256, "sum_bits": 27,
    },
    "ulx3s-25f": {"lanes": 10, "tile_width": 128, "tile_height": 128, "sum_bits": 27},
    "icebreaker": {
        "lanes": 1, "tile_width": 256, "tile_height": 128, "max_elements": 256, "max_views": 2048,
        "word_bits": 16, "fraction_bits": 5, "convolver": "folded", "image_memory": "single-port",
    },
    "ecpix5-85f": {
        **_NETWORKED, "lanes": 100, "logic_lanes": 38, "tile_width": 256, "tile_height": 256,
    },
    "colorlight-i9": {
        **_NETWORKED, "lanes": 44, "logic_lanes": 18, "tile_width": 256, "tile_height": 128,
    },
    "colorlight-5a-75b": {**_NETWORKED, "lanes": 14, "logic_lanes": 5, "overlap_tiles": False},
    "ecpix5-85f-cone": {
        **_CONE, "lanes": 50, "tile_width": 60, "tile_height": 70, "brick_spans": 2944,
    },
    "colorlight-i9-cone": {
        **_CONE, "lanes": 30, "logic_lanes": 6, "tile_width": 36, "tile_height": 44,
        "brick_spans": 1152,
    },
    "first-light": {"lanes": 1, "tile_height": 64, "convolver": "folded", "windows": True},
}  # fmt: skip
