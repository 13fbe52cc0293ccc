# Field returns: used modules have cracks, and most of those cost no power yet.
# So only lost light fails a module, and the grades sort the rest by the risk ahead.
# A starting point that follows no standard. docs/validation.md has its measured rates.

cell_mm: [156, 156]             # set your own cell's two sides
imaging: {gamma: auto}          # so that the limits on brightness are shares of light

recipe:
  cell:
    max_score: null             # the network would stop most used modules
    max_crack_length: null
    max_break_share: null
    max_solder_share: null
    max_inactive_share: 0.1     # such a cell holds back its string, and can run hot
    min_brightness: 0.4         # where the neighbours have 1
  module:
    max_defective_share: null
    max_inactive_share: 0.02
    max_dark_cells: 3           # more may be potential-induced degradation
    # A dead cell always fails.

  grades:                       # best first; each adds to the limits above
    reuse:
      cell: {max_score: model, max_crack_length_mm: 80, max_inactive_share: 0.02}
      module: {max_cracked_cells: 6, max_mismatched_cells: 5}
    retest: {}                  # measure its power before it goes out again
