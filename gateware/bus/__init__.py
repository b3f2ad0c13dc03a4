"""The core's AXI ports: packets, registers, and the whole core behind them."""
