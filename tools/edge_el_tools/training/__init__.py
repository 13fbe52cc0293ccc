"""Training of the cell classifier."""
