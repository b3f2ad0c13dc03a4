"""Drivers that run a job on a board, and the transports under them."""
