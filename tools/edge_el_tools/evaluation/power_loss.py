"""The estimated power loss beside measured power, on two real modules as they crack.

    python -m edge_el_tools.evaluation.power_loss FOLDER [MODEL]

FOLDER holds `load_series` (UCF: `frames.csv` with `file` and `pmp_w`, and the frames) and
`cells_with_iv` (DTU: `cells.csv` with `image`, `cell` and `stage`, and the cells' pictures).
"""

from __future__ import annotations

import csv
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from edge_el import Frame, Result, read_frame
from edge_el.checks.base import Module
from edge_el.checks.electrical.power_loss import power_loss_between
from edge_el.config import resolve_config
from edge_el.demo.simulated_module import assemble_module
from edge_el.frame import ToneCurve
from edge_el.runtime.stopwatch import Stopwatch
from edge_el.stages.el import ElStages

MINIMODULE_WATTS = {"Init": 33.85, "Deg1": 32.73, "Deg2": 30.43}
_UNKNOWN_CURVE = ToneCurve(1.0, 255.0, known=False)
_Stage = tuple[str, Frame, float]  # its name, its picture and its watts


class Loss(NamedTuple):
    """Shares of the first stage's power."""

    stage: str
    measured: float
    alone: Result
    against_the_first: float | None


def load_series(
    folder: Path, as_grey: bool = False, steps: slice = slice(None)
) -> Iterator[_Stage]:
    """`as_grey` hides the tone curve, as a tester's grey file would."""
    for row in [row for row in _rows(folder / "frames.csv") if row["pmp_w"]][steps]:
        frame = read_frame(folder / row["file"])
        yield (
            row["step"],
            replace(frame, curve=_UNKNOWN_CURVE) if as_grey else frame,
            float(row["pmp_w"]),
        )


def minimodule(folder: Path, as_grey: bool = False) -> Iterator[_Stage]:
    """Its nine cells' pictures, put together again."""
    rows = sorted(_rows(folder / "cells.csv"), key=lambda row: row["cell"])
    for stage, watts in MINIMODULE_WATTS.items():
        cells = [read_frame(folder / row["image"]) for row in rows if row["stage"] == stage]
        pixels = assemble_module([cell.pixels for cell in cells], 3, 3, cell_size=(300, 300))[0]
        yield stage, Frame(pixels, curve=_UNKNOWN_CURVE if as_grey else cells[0].curve), watts


def losses(stages: Iterable[_Stage], model: str | None = None) -> Iterator[Loss]:
    config = resolve_config(None, None, model)
    judge, clock = ElStages(config), Stopwatch()
    first: tuple[Module, Result, float] | None = None
    for name, frame, watts in stages:
        found = judge.find_modules(frame, "auto", clock)
        module = judge.seeing.cut_module(found, found.grids[0], clock)
        result = judge.judge_module(found, found.grids[0], clock)
        first = first or (module, result, watts)
        since = power_loss_between(first[0], first[1].cells, module, result.cells, config.wiring)
        yield Loss(name, 1 - watts / first[2], result, since.share)


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def _percent(share: float | None) -> str:
    return "     -" if share is None else f"{100 * share:6.1f}"


if __name__ == "__main__":
    for series, name in ((load_series, "load_series"), (minimodule, "cells_with_iv")):
        for grey in (False, True):
            print(
                name + ", as grey of unknown curve" * grey,
                "in %: measured, estimate, range, paired",
            )
            for loss in losses(series(Path(sys.argv[1], name), grey), *sys.argv[2:3]):
                span = loss.alone.power_loss_range or (None, None)
                shares = (loss.measured, loss.alone.power_loss, *span, loss.against_the_first)
                print(f"  {loss.stage:20}", *map(_percent, shares))
