"""Fits a core to a Xilinx part, without running any tool."""
