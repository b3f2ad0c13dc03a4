"""Loops that Numba compiles, each the twin of a plain NumPy function that defines its result.

Only `choice` may be imported where Numba may be missing.
"""
