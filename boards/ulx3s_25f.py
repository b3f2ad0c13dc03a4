"""The ULX3S with an LFE5U-25F. Its USB bridge is an FT231X."""

from amaranth_boards.ulx3s import ULX3S_25F_Platform

from fanbeam.boards.board import Board

board = Board(
    platform=ULX3S_25F_Platform,
    core="ulx3s-25f",
    clock_mhz=120,
    max_baud=3_000_000,
    seed=1,
    reroute=True,
    loader="ulx3s",
    hold_high=("esp32.gpio0",),  # Or the ESP32 beside it may reload the FPGA.
)
