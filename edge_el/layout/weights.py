"""How much each sign counts when readings of a module are compared, in log odds.

Fitted on simulated frames by `edge_el_tools.layout_eval.fitting`. "No grid at all" scores 0.
"""

import numpy as np

from edge_el.layout.evidence import Signs

# On an axis that crosses the busbars, on one that runs along them, and where none are seen.
_SIGNS = {
    "single": (6.6, 3.9, 2.7),
    "clear_borders": (0.4, 5.4, 0.0),
    "strong_borders": (2.7, 0.0, 1.8),
    "uneven_borders": (-2.5, 0.0, -0.4),
    "border_steps": (0.0, 0.5, 1.8),
    "bright_borders": (-4.2, 0.0, -2.4),
    "inner_line": (0.0, -1.0, -0.3),
    "inner_step": (-6.1, -1.6, -2.1),
    "repeats": (0.0, 2.3, 4.7),
    "divisible": (-4.2, -7.1, -6.7),
    "symmetric": (4.8, 0.0, 0.0),
    "busbar_comb": (6.4, 0.0, 0.0),
    "stray_line": (0.0, 0.0, 0.0),
    "uneven_widths": (0.0, -3.3, -1.9),
    "leftover": (-3.9, -5.9, -2.3),
    "odd_gaps": (-0.2, 0.0, 0.0),
}
_BOTH_AXES = (
    1.2,  # log prior of the cell's aspect
    1.0,  # log prior of the number of strings
    0.6,  # diamonds at the inner corners
    -14.4,  # a module with busbars
    -7.0,  # a module without
    4.1,  # one cell with busbars
    3.3,  # one cell without
    4.7,  # and with cut corners
)
VECTOR = np.concatenate(
    [np.transpose([_SIGNS[name] for name in Signs._fields]).ravel(), _BOTH_AXES]
)
GIVEN_SHAPE = 4.0  # for a reading with the expected rows and columns; set, not fitted
