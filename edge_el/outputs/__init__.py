"""One file a protocol: how verdicts leave the station and triggers reach it."""
