"""The curves, and a sheet of the worst mistakes."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from edge_el.files.text import printable
from edge_el.inference.cell_model import CellSettings
from edge_el_tools.data.cell_data import LabelledCell
from edge_el_tools.data.cell_source import CellPixels
from edge_el_tools.evaluation.cell_metrics import auc
from edge_el_tools.evaluation.cells.cell_figures import reject_score_of

_SHEET_COLUMNS, _ROWS_OF_A_KIND = 6, 2


def draw_curves(
    scores: NDArray[Any], cells: Sequence[LabelledCell], settings: CellSettings, path: Path
) -> None:
    figure = Figure((15, 4.6), layout="constrained")
    roc, precision, spread = figure.subplots(1, 3)
    truth = np.array([cell.defective for cell in cells])
    for wafer in ["", *sorted({cell.wafer for cell in cells} - {""})]:
        chosen = np.array([wafer in ("", cell.wafer) for cell in cells])
        own, faulty = scores[chosen], truth[chosen]
        if faulty.all() or not faulty.any():
            continue
        order = np.argsort(-own)
        last_of_a_tie = np.append(np.diff(own[order]) != 0, True)
        found = np.cumsum(faulty[order])[last_of_a_tie]
        alarms = np.cumsum(~faulty[order])[last_of_a_tie]
        label = f"{printable(wafer) or 'all'}, AUC {auc(own, faulty):.3f}".replace("$", r"\$")
        roc.plot([0, *alarms / alarms[-1]], [0, *found / found[-1]], label=label)
        precision.plot(found / found[-1], found / (found + alarms), label=label)
    roc.set(title="ROC", xlabel="sound cells flagged", ylabel="defective cells found")
    precision.set(title="Precision and recall", xlabel="defective cells found", ylim=(0, 1.02))
    precision.set(ylabel="flagged cells that are defective")
    for name, part in (("sound", ~truth), ("defective", truth)):
        spread.hist(scores[part], np.linspace(0, 1, 41), alpha=0.6, label=name)
    spread.axvline(settings.threshold, color="black", linestyle="--", label="threshold")
    spread.axvline(reject_score_of(settings), color="black", label="reject score")
    spread.set(title="Scores", xlabel="score", ylabel="cells")
    for axes in (roc, precision, spread):
        axes.legend()
    figure.savefig(path, dpi=100)


def draw_mistakes(
    scores: NDArray[Any], cells: Sequence[LabelledCell], threshold: float, path: Path
) -> None:
    figure = Figure((2.5 * _SHEET_COLUMNS, 5.7 * _ROWS_OF_A_KIND), layout="constrained")
    by_score = np.argsort(scores)
    kinds = {
        "Missed defects": [i for i in by_score if cells[i].defective and scores[i] < threshold],
        "False alarms": [
            i for i in by_score[::-1] if not cells[i].defective and scores[i] >= threshold
        ],
    }
    images = CellPixels(cells)
    for part, (title, indices) in zip(
        figure.subfigures(2, squeeze=False).flat, kinds.items(), strict=True
    ):
        part.suptitle(f"{title}: {len(indices)}, worst first", fontsize=14)
        places = part.subplots(_ROWS_OF_A_KIND, _SHEET_COLUMNS).ravel()
        for axes in places:
            axes.axis("off")
        for axes, index in zip(places, indices, strict=False):
            cell = cells[index]
            axes.imshow(images[index], cmap="gray")
            caption = f"label {cell.probability:.2g}, score {scores[index]:.2f}"
            name = printable(cell.path.name)[-28:]
            axes.set_title(f"{name}\n{caption}", fontsize=9, parse_math=False)
    figure.savefig(path, dpi=100)
