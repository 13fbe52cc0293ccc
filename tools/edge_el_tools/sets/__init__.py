"""Whole modules whose truth is known, on which `edge-el qualify` gives the project's figures."""
