"""Simulated frames with known grids, and the measurement of the grid finder on them."""
