"""What `Inspector` does with a frame: one list of stages for each `mode`."""
