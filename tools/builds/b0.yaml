# The model for labs: ELPV and SCDD allow no commercial use.
# The shipped b0 is this file's start, and not its result, which is better on noisy and small val
# cells but worse on the others. Without `start`, give it about 60 epochs; that has not been run.
sets: [elpv, scdd, load-series]
start:
  model: b0
  sha256: 12750f92f56d4667dd7861e3a19bb26810064def4766731e8a696b44d1b78fe9
training:
  epochs: 26
  learning_rate: 0.0007
  drawn_faults: 0.24
  seed: 0
