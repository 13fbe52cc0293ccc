"""The picture files that `inspect` and `compare` write beside their verdicts."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import cv2
import numpy as np

from edge_el.files.text import printable
from edge_el.frame import Frame
from edge_el.imaging.cells import cut_cells
from edge_el.layout.grid import Grid
from edge_el.reports.marks import Picture
from edge_el.result import Result


def png(picture: Picture) -> bytes:
    return cv2.imencode(".png", picture)[1].tobytes()


def write_files(files: Mapping[Path, bytes]) -> bool:
    """Whether all were written. A failure is only told, so that later frames get their verdicts."""
    all_written = True
    for path, data in files.items():
        try:
            path.write_bytes(data)
        except OSError as error:
            print(printable(f"edge-el: cannot write {path}: {error.strerror}"), file=sys.stderr)
            all_written = False
    return all_written


def wavelet_views(frame: Frame, results: Sequence[Result]) -> Iterator[tuple[str, bytes]]:
    """The end of a file's name and its bytes, for each lone cell and each with a weak busbar."""
    from edge_el.reports.busbar_views import draw_busbar_views  # slow to import

    for result in results:
        for cell in result.cells:
            if len(result.cells) == 1 or any(busbar.weak for busbar in cell.busbars):
                (image,) = cut_cells(frame.pixels, Grid(np.array([[cell.corners]])))
                ending = f".m{result.module}-r{cell.row}-c{cell.col}.views.png"
                yield ending, png(draw_busbar_views(image.pixels))
