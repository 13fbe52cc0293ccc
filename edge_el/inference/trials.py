"""An engine's first run of a model on this board: in a process of its own, timed, and kept.

Engines differ in the last digits of a score, so the choice must not change from start to start.
"""

from __future__ import annotations

import hashlib
import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from edge_el.inference.bundle import Bundle
from edge_el.inference.machine import (
    board_name,
    cache_folder,
    engine_version,
    has_gpu,
    offline_cores,
)

_FORMAT = 1  # of the kept files
_SECONDS, _SECONDS_FOR_TENSORRT = 60, 1800
_PACKAGE_PARENT = Path(__file__).resolve().parents[2]

_not_stored: dict[Path, Trial] = {}  # where the cache cannot be written


@dataclass(frozen=True)
class Trial:
    backend: str
    milliseconds: float = 0.0  # of one pass on one core
    on_gpu: bool = False
    failure: str = ""

    def __str__(self) -> str:
        if self.failure:
            return f"{self.backend} {self.failure}"
        speed = "runs on the GPU" if self.on_gpu else f"takes {self.milliseconds:.1f} ms a pass"
        return f"{self.backend} {speed}"


def trial_of(bundle: Bundle, backend: str) -> Trial:
    """One that failed is made again at the next start."""
    setting = [_FORMAT, bundle.checksum, board_name(), engine_version(backend)]
    key = hashlib.sha256(json.dumps(setting).encode()).hexdigest()[:24]
    path = cache_folder() / "engines" / f"{backend}-{key}.json"
    if kept := _kept(path, backend) or _not_stored.get(path):
        return kept
    trial = _in_another_process(bundle, backend)
    if trial.failure:
        return trial
    with suppress(OSError):
        # Of processes that start together, all go by the one that was done first.
        if not _kept(path, backend):
            path.parent.mkdir(parents=True, exist_ok=True)
            partial = path.with_suffix(f".{os.getpid()}")
            partial.write_text(json.dumps([trial.milliseconds, trial.on_gpu]))
            partial.replace(path)
    return _kept(path, backend) or _not_stored.setdefault(path, trial)


def _kept(path: Path, backend: str) -> Trial | None:
    try:
        return _parsed(path.read_text(), backend)
    except (OSError, ValueError, TypeError):
        return None


def _parsed(text: str, backend: str) -> Trial:
    milliseconds, on_gpu = json.loads(text)
    return Trial(backend, float(milliseconds), bool(on_gpu))


def _in_another_process(bundle: Bundle, backend: str) -> Trial:
    arguments = [str(bundle.folder.resolve()), bundle.task, backend]
    try:
        done = subprocess.run(
            [sys.executable, "-m", "edge_el.inference.timing", *arguments],
            cwd=_PACKAGE_PARENT,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_SECONDS_FOR_TENSORRT if has_gpu() else _SECONDS,
        )
    except subprocess.TimeoutExpired as error:
        return Trial(backend, failure=f"did not load the model within {error.timeout:.0f} s")
    except OSError as error:
        return Trial(backend, failure=f"could not be tried: {error}")
    # Some builds crash as they exit, when the answer has long been given.
    with suppress(ValueError, TypeError, IndexError):
        return _parsed(done.stdout.splitlines()[-1], backend)
    if done.returncode == -signal.SIGABRT and backend == "onnx" and (cores := offline_cores()):
        advice = "choose a power mode with all cores (nvpmodel), or pip install ai-edge-litert"
        return Trial(backend, failure=f"aborts, as {cores}; {advice}")
    last_words = done.stderr.strip().splitlines()[-1:] or [f"exit status {done.returncode}"]
    return Trial(backend, failure=f"fails: {last_words[0]}")
