"""Cracks, breaks and speckles, found without a network once the busbars are filtered out."""
