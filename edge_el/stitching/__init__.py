"""Joins the tiles of one part into one frame. `stitcher.py` runs these steps:

1. `tiles`: refuse a set with a repeated tile, or one of mixed depth.
2. `thumbnails`: reduce each tile, and separate its grain from the grid's lines.
3. `overlaps`: find where each pair of neighbours shows the same cells. `grain_search` suggests
   places, and `alignment` refines and judges each.
4. `blind_seams`: decide the seams where no pair does, as when tiles abut or the cells are dead.
5. `placement`: fit each tile's position, rotation, scale and lens to all of that at once.
6. `gains`: fit each tile's gain and vignetting.
7. `blending`: resample the tiles into one frame.

`arrangement` runs steps 3 to 5, and names a tile that does not fit. `seam_checks` looks at the
cells once they are found. `rig` is what `edge-el calibrate` keeps of steps 5 and 6.
`tile_files` reads a folder, and tells which tile is missing.

Words:

- A *pair* is two neighbouring tiles. A *seam* is all the pairs between two rows or two columns.
- *Grain* is the fine detail within cells. The grid's lines repeat from cell to cell, so they also
  match one cell off. Grain matches in one place only.
- Tiles are numbered row by row. *Axis* 0 is x, so a pair on axis 0 lies side by side.
"""
