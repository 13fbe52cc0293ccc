# The model for labs: ELPV and SCDD allow no commercial use.
# The shipped b0 is older than this file, which has not been run to its end.
sets: [elpv, scdd, load-series]
training:
  epochs: 60
  learning_rate: 0.0012
  drawn_faults: 0.24
  seed: 0
