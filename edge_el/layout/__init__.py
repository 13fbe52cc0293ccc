"""Finding the cell grid, with numpy and the standard library only."""
