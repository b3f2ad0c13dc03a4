"""The Colorlight i9 with a core for cones."""

from dataclasses import replace

from fanbeam.boards import colorlight_i9

board = replace(colorlight_i9.board, core="colorlight-i9-cone", clock_mhz=115, seed=1)
