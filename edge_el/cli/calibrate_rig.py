"""`edge-el calibrate --tiles`: measure a rig on good parts."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from edge_el.config.imaging import ImagingConfig
from edge_el.errors import ConfigError, DataError, FrameError
from edge_el.files.text import printable
from edge_el.imaging.calibration import Calibration, load_calibration
from edge_el.imaging.cells import cut_cells
from edge_el.imaging.measured import measure_frame
from edge_el.imaging.quality import module_fault
from edge_el.imaging.rig import Rig
from edge_el.stages.seeing import grids_in
from edge_el.stitching.placement import Placement
from edge_el.stitching.stitcher import Stitcher
from edge_el.stitching.tile_files import read_tiles
from edge_el.stitching.tiles import pairs_of, tile_name

_MAX_PLAY = 0.04  # of a tile, between the parts


def camera_files(paths: Sequence[Path], tiles: int) -> list[Calibration]:
    if len(paths) not in (1, tiles):
        raise ConfigError(f"--cameras takes one file for all tiles, or one for each of the {tiles}")
    loaded = {path: load_calibration(path) for path in dict.fromkeys(paths)}
    for path, calibration in loaded.items():
        if calibration.rig:
            raise ConfigError(f"--cameras: {path} is that of a rig, not of one camera")
    return [loaded[path] for path in paths]


def calibrate_rig(
    folders: Sequence[Path],
    grid: tuple[int, int],
    layout: tuple[int, int] | str,
    cameras: Sequence[Calibration],
) -> Calibration:
    """`cameras` is empty, or has one for all tiles, or one for each. Raises DataError."""
    stitcher = Stitcher(ImagingConfig(), cameras)
    rigs = []
    for folder in folders:
        try:
            rigs.append(_measure(stitcher, folder, grid, layout))
        except FrameError as error:
            raise DataError(f"{printable(str(folder))}: {error}") from error
    sizes = rigs[0].sizes
    if any((rig.sizes != sizes).any() for rig in rigs):
        raise DataError("the parts' tiles differ in size; use one camera setting")
    placements = np.array([rig.placement for rig in rigs])
    if (np.ptp(placements[..., :2], axis=0) > _MAX_PLAY * sizes).any():
        raise DataError("the tiles lie differently from part to part, so no one rig took them")
    gains = np.mean([rig.gains for rig in rigs], axis=0)
    rig = Rig(grid, sizes, placements.mean(axis=0), gains, max(rig.misfit for rig in rigs))
    _describe(rig)
    shapes = [(height, width) for width, height in sizes.tolist()]
    plain = {shape: Calibration(shape) for shape in shapes}
    tiles = [cameras[n % len(cameras)] if cameras else plain[one] for n, one in enumerate(shapes)]
    return Calibration(shapes[0], rig=rig, tiles=tuple(tiles))


def _measure(
    stitcher: Stitcher, folder: Path, grid: tuple[int, int], layout: tuple[int, int] | str
) -> Rig:
    """A geometry is kept only if the module that it gives could be judged."""
    tiles = read_tiles(str(folder), grid)
    joined, rig = stitcher.join_and_measure(tiles, isinstance(layout, tuple))
    frame = measure_frame(joined)
    for module in grids_in(frame.pixels, layout, frame.curve):
        cells = cut_cells(frame.pixels, module)
        if fault := module.doubt or module_fault(frame, module, cells, ImagingConfig()):
            raise FrameError(fault)
        width, height = module.cell_size
        advice = "" if layout != "auto" else "; check these counts, or give them with --layout"
        print(
            f"{printable(tiles.source)}: {module.rows}x{module.cols} cells, "
            f"{width:.0f} x {height:.0f} pixels a cell{advice}"
        )
    return rig


def _describe(rig: Rig) -> None:
    placement = Placement(rig.sizes, rig.placement)
    for tile, size in enumerate(rig.sizes):
        turn = np.degrees(rig.placement[tile, 2] / (np.hypot(*size) / 2))
        gain, corners = np.exp([rig.gains[tile, 0], rig.gains[tile, 1:3].sum()])
        overlaps = [
            f", {max(placement.overlap(pair)[0], 0) / size[pair.axis]:.0%} overlap "
            + ("to the left", "above")[pair.axis]
            for pair in pairs_of(rig.grid)
            if pair.second == tile
        ]
        print(
            f"{tile_name(rig.grid, tile)}: turned {turn:+.1f} degrees, gain {gain:.2f}, "
            f"corners at {corners:.0%}{''.join(overlaps)}"
        )
