"""The control of a scheduled core, whose views join the raster at places that are set for them."""
