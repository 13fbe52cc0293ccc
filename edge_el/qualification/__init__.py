"""How often a station is wrong, measured on parts whose truth is known."""
