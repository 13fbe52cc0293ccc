"""Write the cells that the `open` model is trained on, from permissively licensed inputs alone.

    python -m edge_el_tools.training.open_data PUBLIC_FRAMES OUT

`open_labels.csv` names the real cells. They are model-labelled, by looking at each picture; no
classifier had a say, and unclear cells are left out.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from tqdm import tqdm

from edge_el.errors import DataError, EdgeElError
from edge_el.files.pictures import read_frame
from edge_el.files.tables import Row, Table, read_table
from edge_el.imaging.cells import cut_cells, whole_frame_grid
from edge_el.layout import find_grids
from edge_el.result import row_letters
from edge_el_tools.data.licences import APACHE, SIMULATOR, Input
from edge_el_tools.simulation.camera import Camera, any_camera
from edge_el_tools.simulation.cells import CellDesign, cell_design
from edge_el_tools.simulation.redrawing import bare_wafer
from edge_el_tools.simulation.textures import Image, Random
from edge_el_tools.training.drawing import (
    FAULT_SHARES,
    cosmetic_faults,
    with_a_blemish,
    with_faults,
    with_grain,
)
from edge_el_tools.training.sample import DRAWN, Sample
from edge_el_tools.training.stored_sets import MadeCell, write_set

LABELS = Path(__file__).with_name("open_labels.csv")
SOURCES = {
    "pvimage": Input("pvimage's example frames (CWRU SDLE)", APACHE),
    "pvinspect": Input("pvinspect's example frame", APACHE),
    "pvcracks": Input("DTU's cells in pvcracks (Sandia National Laboratories)", "BSD-3-Clause"),
}
_VAL_MODULE_CELLS, _MOST_VAL_MODULES = 20, 25
_DAMAGED_SHARE = 0.16  # training shows these three times as often, and draws more faults
_BLEMISHED_SHARE, _COSMETIC_READINESS = 0.2, 0.6
_LATER_CAMERA = Camera(noise=0.09)  # a stored fault must still show once training has added one
_REAL_WAFER_SHARE = 0.45
# Sharp, sound and multicrystalline: one of the training side, and one of the val side.
_WAFER_MODULES = ("A1 DH 2000hrs", "A7 TC600 final")
# Whether these fail a cell depends on their depth, which a mask file cannot hold.
_NOT_STORED = ("scratch", "object", "cold_solder", "loose_outer_ribbon", "dim_block")


def write_open_data(frames: Path, out: Path, simulated: int = 1000, seed: int = 0) -> None:
    """Into `out`/real-cells and `out`/simulated-cells, with up to a third as many again for val."""
    rng = np.random.default_rng(seed)
    real = [cell for row in _labels() for cell in _real_cells(frames, row)]
    write_set(out / "real-cells", real, list(SOURCES.values()))
    cells = _simulated_cells(simulated, real, rng)
    write_set(out / "simulated-cells", cells, [SIMULATOR, SOURCES["pvimage"]])


def frames_of(source: str) -> list[str]:
    """The paths of the frames that are taken from one of SOURCES."""
    return list(dict.fromkeys(row["frame"] for row in _labels() if row["source"] == source))


def _labels() -> Table:
    return read_table(LABELS, ["frame", "source"])


def _real_cells(frames: Path, row: Row) -> Iterator[MadeCell]:
    pixels = read_frame(frames / row["frame"]).pixels
    grids = find_grids(pixels) if row["module"] else [whole_frame_grid(pixels)]
    grid = grids[int(row["module"] or 0)]
    cells = {f"{row_letters(one.row)}{one.col + 1}": one for one in cut_cells(pixels, grid)}
    for column, probability in (("sound", 0.0), ("defective", 1.0)):
        for name in row[column].split():
            if name not in cells:
                raise DataError(f"{row['frame']} has no cell {name}")
            yield MadeCell(cells[name].as_saved, probability, row["split"], Path(row["frame"]).stem)


def _simulated_cells(count: int, real: Sequence[MadeCell], rng: Random) -> Iterator[MadeCell]:
    train, val = (
        [bare_wafer(cell.pixels) for cell in real if cell.group == module]
        for module in _WAFER_MODULES
    )
    for index in tqdm(range(count), "simulating", disable=None):
        wafers = train if rng.random() < _REAL_WAFER_SHARE else None
        sample = _any_cell(cell_design(rng), wafers, _LATER_CAMERA, rng)
        yield MadeCell(sample.pixels, sample.probability, "train", f"train {index}", sample.mask)
    # Thresholds are chosen on these, so each has been through a camera.
    for module in range(np.clip(count // 3 // _VAL_MODULE_CELLS, 1, _MOST_VAL_MODULES)):
        design, camera = cell_design(rng), any_camera(rng)
        wafers = val if rng.random() < _REAL_WAFER_SHARE else None
        for _ in range(_VAL_MODULE_CELLS):
            sample = _any_cell(design, wafers, camera, rng)
            pixels = camera.picture(sample.pixels, rng)
            yield MadeCell(pixels, sample.probability, "val", f"val {module}", sample.mask)


def _any_cell(
    design: CellDesign, wafers: Sequence[Image] | None, camera: Camera, rng: Random
) -> Sample:
    pixels = with_grain(design, wafers, rng) if wafers else design.cell(rng)
    sample = Sample(pixels, np.zeros(pixels.shape, np.uint8), DRAWN, 0.0)
    if rng.random() < _BLEMISHED_SHARE:
        sample = with_a_blemish(sample, design.busbars, rng)
    kinds = cosmetic_faults(_COSMETIC_READINESS, rng)
    if rng.random() < _DAMAGED_SHARE:
        shares = {kind: share for kind, share in FAULT_SHARES.items() if kind not in _NOT_STORED}
        chances = np.array(list(shares.values())) / sum(shares.values())
        kinds += rng.choice(list(shares), rng.choice([1, 1, 2]), p=chances).tolist()
    return with_faults(sample, design.busbars, kinds, camera, rng)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("frames", type=Path, help="the folder in which the labels' paths start")
    parser.add_argument("out", type=Path)
    try:
        write_open_data(**vars(parser.parse_args()))
    except EdgeElError as error:
        parser.exit(2, f"{error}\n")
