"""The other process of a trial: `python -m edge_el.inference.timing FOLDER TASK BACKEND`."""

from __future__ import annotations

import json
import sys
import time
import timeit
from pathlib import Path

import numpy as np

from edge_el.errors import ModelError
from edge_el.inference.bundle import load_bundle
from edge_el.inference.engine import load_engine

_PASSES = 15


def main(folder: str, task: str, backend: str) -> None:
    engine = load_engine(load_bundle(Path(folder), task), backend)
    shapes = [[length or 1 for length in shape] for shape in engine.input_shapes]
    inputs = [np.zeros(shape, np.float32) for shape in shapes]
    # The processor's time, so that whatever else the board is doing does not count.
    seconds = timeit.repeat(lambda: engine.run(*inputs), "", time.process_time, _PASSES, 1)
    print(json.dumps([1000 * min(seconds), getattr(engine, "on_gpu", False)]), flush=True)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except ModelError as error:
        sys.exit(str(error))
