"""From filtered views to tiles: lookups, lanes, the image memory and their control."""
