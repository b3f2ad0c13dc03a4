"""The ECPIX-5 with a core for cones."""

from dataclasses import replace

from fanbeam.boards import ecpix5_85f

board = replace(ecpix5_85f.board, core="ecpix5-85f-cone", clock_mhz=157.5, seed=1)
