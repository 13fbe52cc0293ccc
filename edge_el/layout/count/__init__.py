"""How many rows and columns of cells an upright view shows."""
