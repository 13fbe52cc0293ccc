# The model for commercial use. Nothing of ELPV, SCDD or b0 may go into `sets` or `start`.
sets: [simulated-cells, real-cells, load-series]
also_measured_on: [elpv, scdd]
simulated_cells: 3000
training:
  epochs: 29
  learning_rate: 0.0015
  drawn_faults: 0.3
  seed: 0
