"""Why no part may pass on a grid, with advice for the person at the station.

Each message says what was seen, what is doubtful about it, and what to do. A shape is (rows, cols).
"""

from __future__ import annotations

from edge_el.layout.count.choice import MIN_CONFIDENCE

Shape = tuple[int, int]


def unclear_grid(
    found: Shape, expected: Shape | None, confidence: float, runner_up: Shape | None
) -> str:
    """For a grid below MIN_CONFIDENCE. `runner_up` is as in `GridFit`."""
    if runner_up is None:
        lines = "its busbars and edges" if found == (1, 1) else "the gaps between cells"
        cause = f"it looks like {_text(found)}, but {lines} are faint or uneven"
        advice = "check the focus and the exposure, and that nothing covers or lights the module"
    else:
        differing = [
            name
            for name, one, other in zip(("rows", "columns"), found, runner_up, strict=True)
            if one != other
        ]
        cause = (
            f"it could be {_text(found)} or {_text(runner_up)}, as the gaps between the "
            f"{' and '.join(differing)} are hard to tell from other dark lines"
        )
        advice = "check the focus and the exposure, and that the whole module is in view"
    if expected is None:
        advice = f"set the layout (ROWSxCOLS), or {advice}"
    elif expected not in (found, runner_up):
        advice = f"check that the layout suits this module; if it does, {advice}"
    # Rounded down, so that the confidence never reads as enough.
    figures = f"confidence {int(100 * confidence)} %, and {100 * MIN_CONFIDENCE:.0f} % is needed"
    return f"{_no_clear_grid(expected)}: {cause} ({figures}); {advice}"


def cell_without_rim() -> str:
    return (
        f"{_no_clear_grid(None)}: the lit area looks like one cell, but has no dark edge that "
        "is sharp; for single cropped cells use --cell (layout: cell), or else check the focus and "
        "bring the whole module into view"
    )


def cut_off(found: Shape) -> str:
    return (
        f"the module is cut off by the edge of the frame ({_text(found)} cells are wholly or "
        "partly in view); move the module or the camera until all of it shows"
    )


def light_beside(found: Shape, side: str) -> str:
    return (
        f"a lit area as large as a cell lies at the {side} of the {_text(found)} cells, and may be "
        "a dim cell; look at the frame, and if it is no cell, cover it or move it out of view"
    )


def blank_row(found: Shape, side: str) -> str:
    return (
        f"the outermost of the {_text(found)} cells at the {side} show no busbars or gaps, and may "
        "be a glow or dead cells; set the layout (ROWSxCOLS)"
    )


def dim_area() -> str:
    return (
        "a dim area as large as the module lies beside it, and shows no clear cells; check the "
        "contacts and the current of that module, or if it is none, cover it"
    )


def one_or_two(found: Shape) -> str:
    return (
        f"the {_text(found)} cells may be two modules, or a part of one, as a dark band can be a "
        "gap or dead cells; set the layout (ROWSxCOLS)"
    )


def other_shape(found: Shape, expected: Shape) -> str:
    seen = _text(found)
    mismatch = f"the frame shows {seen} cells, but the layout is {_text(expected)}"
    if found == expected[::-1]:
        return f"{mismatch}; rows and columns count as they lie in the image, so set it to {seen}"
    if found[0] <= expected[0] and found[1] <= expected[1]:
        return (
            f"{mismatch}; cells at an edge are dark or out of view, or this is another type of "
            "module"
        )
    return f"{mismatch}; correct the layout, or check that this is the right type of module"


def _no_clear_grid(expected: Shape | None) -> str:
    return f"no clear {_text(expected) + ' ' if expected else ''}cell grid was found"


def _text(shape: Shape) -> str:
    return f"{shape[0]}x{shape[1]}"
