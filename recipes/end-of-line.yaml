# End of line: the module is finished, so it is graded, and fails only if it cannot be sold.
# A starting point that follows no standard. docs/validation.md has its measured rates.

cell_mm: [156, 156]             # set your own cell's two sides
imaging: {gamma: auto}          # so that the limits on brightness are shares of light

recipe:
  cell:
    max_score: model            # the network's limit; null lets only the limits below decide
    max_crack_length: null      # in mm instead
    max_crack_length_mm: 80     # in one cell
    max_through_cracks: 0       # from edge to edge: it can cut a piece off later
    max_break_share: model      # the network's limits on plain damage, in the cells that it
    max_solder_share: model     # calls defective
    max_inactive_share: 0.05
    min_brightness: 0.5         # where the neighbours have 1
  module:
    max_defective_share: 0.2
    max_cracked_cells: 6
    max_mismatched_cells: 5
    # A dead cell always fails.

  grades:                       # best first; each adds to the limits above
    A:
      cell: {max_crack_length_mm: 15, max_inactive_share: 0.01, min_brightness: 0.75}
      module: {max_cracked_cells: 1, max_cells_with_broken_fingers: 3, max_spots: 2}
    B:
      cell: {max_crack_length_mm: 40, max_branched_cracks: 0}
      module: {max_cracked_cells: 3}
    C: {}                       # every other module that passes
