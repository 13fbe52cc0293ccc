# The model for commercial use. Nothing of ELPV, SCDD or b0 may go into `sets` or `start`.
sets: [simulated-cells, real-cells, load-series]
also_measured_on: [elpv, scdd]
simulated_cells: 1000
start:
  model: open-v1
  sha256: 732c97e6f5cd335facdec7abc9286386ec9381fe9b562f4c0507b71a2532d4ea
training:
  epochs: 27
  learning_rate: 0.001
  drawn_faults: 0.4
  seed: 0
