"""Where the module lies in the frame, and an upright view of it."""
