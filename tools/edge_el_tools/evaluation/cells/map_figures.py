"""Cells with masks, each through the whole inspector: verdicts, marks and the maps themselves."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
from tqdm import tqdm

from edge_el.checks.geometry.pictures import Picture
from edge_el.grading.measures import defects_of
from edge_el.inference.cell_model import CellOutputs
from edge_el.inspector import Inspector
from edge_el.kinds import MAP_KINDS
from edge_el.result import Result
from edge_el_tools.data.cell_data import LabelledCell
from edge_el_tools.data.masks import BITS, MIN_CRACK_PIXELS, inside
from edge_el_tools.evaluation.defects.pixel_score import defect_mask, pixel_score

# A crack is drawn in its place if half of what is drawn lies this near to a true one.
_NEAR = 0.03  # cell widths
_IN_PLACE = 0.5
# A figure's name, and the name of the cells that it is a share of.
SHARES = {
    "damaged_stopped": "damaged",
    "sound_stopped": "sound",
    "crack_in_place": "cracked",
    "crack_on_sound": "sound",
}


def map_figures(
    model: dict[str, str], cells: Sequence[LabelledCell], outputs: CellOutputs
) -> dict[str, Any]:
    """`model` holds the config's keys. Stopped means any verdict but `pass`."""
    methods = ["fourier"] if outputs.maps is None else ["network", "fourier"]
    inspectors = {
        method: Inspector({"model": model, "defects": {"method": method}}, layout="cell")
        for method in methods
    }
    counts: dict[str, Counter[str]] = {method: Counter() for method in methods}
    overlaps = np.zeros((len(MAP_KINDS), 3))
    for index, cell in enumerate(tqdm(cells, "masks", leave=False, disable=None)):
        if cell.mask:
            pixels, mask = cell.read(), inside(cell.mask.read()[0], cell.box)
            for method, inspector in inspectors.items():
                counts[method] += _counts(inspector.inspect(pixels)[0], cell, mask)
            if outputs.maps is not None:
                overlaps += _overlaps(outputs.maps[index], mask)
    iou = {
        kind: float(both / either)
        for kind, (both, either, true) in zip(MAP_KINDS, overlaps, strict=True)
        if true
    }
    names = [*SHARES, *dict.fromkeys(SHARES.values())]
    marks = {method: {name: count[name] for name in names} for method, count in counts.items()}
    return {"marks": marks, "iou": iou}


def _counts(result: Result, cell: LabelledCell, mask: Picture) -> Counter[str]:
    cracks = [crack for found in result.cells for crack in defects_of(found, "crack")]
    true, width = (mask & BITS["crack"]) > 0, max(mask.shape)
    drawn = pixel_score(defect_mask(cracks, mask.shape, width), true, _NEAR * width)
    cracked, sound = int(true.sum()) >= MIN_CRACK_PIXELS, cell.probability == 0
    stopped = result.verdict != "pass"
    facts = {
        "damaged": cell.defective,
        "sound": sound,
        "cracked": cracked,
        "damaged_stopped": cell.defective and stopped,
        "sound_stopped": sound and stopped,
        "crack_in_place": cracked and drawn.precision >= _IN_PLACE,
        "crack_on_sound": sound and bool(cracks),
    }
    return Counter(name for name, holds in facts.items() if holds)


def _overlaps(maps: Picture, mask: Picture) -> Picture:
    """For each kind, at the mask's own resolution: the pixels in both, in either, and true."""
    counts = []
    for steps, bit in zip(maps, BITS.values(), strict=True):
        found, true = cv2.resize(steps.astype(np.float32), mask.shape[::-1]) > 0, (mask & bit) > 0
        counts.append([np.count_nonzero(one) for one in (found & true, found | true, true)])
    return np.array(counts)
