"""Two pictures of one module, and what changed between them.

1. `shot`: cut both pictures' cells at one size, in linear light.
2. `registration`, `texture`: find how the later picture is turned, align each cell, and check that
   it is the same module.
3. `difference`: take out what the cameras do differently.
4. `masks`, `changes`: find the changed pixels, and name and measure them.
5. `power`: estimate what they cost.

`comparing` runs these, and gives a `result`. `pairing` matches files, and `pictures` and `report`
show the result.
"""

from edge_el.comparison.comparing import compare
from edge_el.comparison.masks import cell_differences
from edge_el.comparison.pictures import changes_html
from edge_el.comparison.registration import register
from edge_el.comparison.result import Comparison
from edge_el.comparison.shot import Shot

__all__ = ["Comparison", "Shot", "cell_differences", "changes_html", "compare", "register"]
