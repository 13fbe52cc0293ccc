# Before lamination: a cell can still be replaced, and a crack will grow in the laminator.
# So any clear damage stops the part, and a false stop costs only a look at the picture.
# A starting point that follows no standard. docs/validation.md has its measured rates.

cell_mm: [156, 156]             # set your own cell's two sides
imaging: {gamma: auto}          # so that the limits on brightness are shares of light

recipe:
  cell:
    max_score: model            # the network's limit, for damage that has no name below
    max_crack_length: model     # the network's limits on plain damage, in the cells that it
    max_break_share: model      # calls defective
    max_crack_length_mm: 25     # in one cell; shorter marks are often the wafer's grain
    max_through_cracks: 0
    max_break_area_mm2: 120     # a chip of about 11 mm square
    max_solder_share: model     # a cold joint can still be soldered again
    max_inactive_share: 0.02
    min_brightness: 0.65        # where the neighbours have 1
  module:
    max_defective_share: 0.1
    max_mismatched_cells: 3     # more points to cells from the wrong bin
    # A dead cell always fails.
