"""The pictures of docs/defect-kinds.md: a simulated cell with each defect, between sound ones.

python -m edge_el_tools.simulation.defect_pictures docs/pictures
"""

from __future__ import annotations

import argparse
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el_tools.simulation.cells import CellDesign, cell_design
from edge_el_tools.simulation.faults import FAULTS
from edge_el_tools.simulation.surface import Surface
from edge_el_tools.simulation.textures import Image

# The simulated fault that shows each kind, and a seed with which it is plain to see.
_DRAWN = {
    "crack": ("crack", 1),
    "break": ("chip", 8),
    "finger": ("broken_fingers", 4),
    "solder": ("cold_solder", 1),
    "scratch": ("scratch", 4),
    "speckle": ("object", 5),
    "dark_area": ("broken_piece", 6),
}
_BRIGHTNESS = {"mismatch": 0.72, "dark_cell": 0.45, "dead_cell": 0.0}
KINDS = (*_DRAWN, *_BRIGHTNESS)

_DESIGN_SEED = 15
_LIT_LEVEL, _BLACK_LEVEL, _NOISE = 190, 10, 1.5  # grey levels
_CAPTION_HEIGHT = 28


def picture(kind: str) -> NDArray[np.uint8]:
    """Three cells in a row, of which the middle one has the defect, above a caption."""
    rng = np.random.default_rng(_DESIGN_SEED)
    design = cell_design(rng, "ribbon")
    left, middle, right = (design.cell(rng) for _ in range(3))
    light = np.hstack([left, _with_defect(kind, middle, design), right])
    grey = _BLACK_LEVEL + _LIT_LEVEL * light + rng.normal(0, _NOISE, light.shape)
    caption = np.full((_CAPTION_HEIGHT, grey.shape[1]), 255, np.uint8)
    text = f"Simulated: {kind} in the middle cell, between two sound cells"
    cv2.putText(caption, text, (6, 19), cv2.FONT_HERSHEY_SIMPLEX, 0.55, (0,), 1, cv2.LINE_AA)
    return np.vstack([np.clip(grey, 0, 255).astype(np.uint8), caption])


def _with_defect(kind: str, cell: Image, design: CellDesign) -> Image:
    if kind in _BRIGHTNESS:
        return cell * np.float32(_BRIGHTNESS[kind])
    name, seed = _DRAWN[kind]
    fault = FAULTS[name](Surface(cell, design.busbars, faintest=0.4), np.random.default_rng(seed))
    return np.asarray(cell * (1 - fault.loss), np.float32)


def main() -> None:
    parser = argparse.ArgumentParser(description="Draw the manual's pictures of defects.")
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for kind in KINDS:
        encoded = cv2.imencode(".jpg", picture(kind), [cv2.IMWRITE_JPEG_QUALITY, 82])[1]
        (folder / f"{kind}.jpg").write_bytes(encoded.tobytes())


if __name__ == "__main__":
    main()
