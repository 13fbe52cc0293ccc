"""The few figures of a model card: the network alone, on a set's cells and on poorer copies."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.inference.cell_model import CellModel
from edge_el_tools.data.cell_data import LabelledCell
from edge_el_tools.data.cell_source import CellPixels
from edge_el_tools.evaluation.cell_metrics import auc

_SIGNAL_TO_NOISE = 12

Image = NDArray[Any]


def card_figures(model: CellModel, cells: Sequence[LabelledCell]) -> dict[str, Any]:
    """The AUC under each change. The changes are simulated."""
    rng = np.random.default_rng(0)

    def small(cell: Image) -> Image:
        return cv2.resize(cell, (64, 64), interpolation=cv2.INTER_AREA)

    def noisy(cell: Image) -> Image:
        return np.asarray(rng.normal(cell, np.percentile(cell, 90) / _SIGNAL_TO_NOISE))

    def measured(change: Callable[[Image], Image], packing: bool = True) -> float:
        logits = model.run(CellPixels(cells, change), packing).logits
        return auc(logits, [cell.defective for cell in cells])

    return {
        "cells": len(cells),
        "auc": {
            "As they are": measured(np.asarray),
            f"Signal to noise {_SIGNAL_TO_NOISE}": measured(noisy),
            "64 px, shared passes": measured(small),
            "64 px, single passes": measured(small, packing=False),
        },
    }
