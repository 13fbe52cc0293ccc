"""One file a check: cells in, findings out."""
