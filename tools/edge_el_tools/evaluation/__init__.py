"""Measures of a cell classifier, all taken through the code that runs on the board."""
