# The model for labs: ELPV and SCDD allow no commercial use.
# It goes on from the b0 of the second release. Without `start`, give it 60 epochs and the teacher.
sets: [elpv, scdd, load-series]
start:
  model: b0
  sha256: 12750f92f56d4667dd7861e3a19bb26810064def4766731e8a696b44d1b78fe9
training:
  epochs: 8
  learning_rate: 0.0005
  drawn_faults: 0.24
  teacher: none
  seed: 0
