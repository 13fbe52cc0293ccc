"""The checks behind `edge-el doctor`."""
