"""What every engine offers, and the choice among them."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any, Protocol

from numpy.typing import NDArray

from edge_el.errors import ModelError
from edge_el.inference.bundle import ONNX_FILE, TFLITE_FILE, Bundle
from edge_el.inference.machine import engine_version, has_gpu, offline_cores
from edge_el.inference.trials import Trial, trial_of

_FILES = {"onnx": ONNX_FILE, "litert": TFLITE_FILE}

log = logging.getLogger(__name__)


class Engine(Protocol):
    @property
    def description(self) -> str:
        """The library, its version and the provider in use."""

    @property
    def input_shapes(self) -> Sequence[tuple[int | None, ...]]:
        """In ONNX's order of axes (channels first); None where any length goes."""

    def run(self, *inputs: NDArray[Any]) -> list[NDArray[Any]]:
        """Compute on the calling thread alone. Several threads may call at once."""


def open_engine(bundle: Bundle, backend: str = "auto") -> Engine:
    """`backend` is "onnx", "litert", or "auto": the fastest of those that are installed."""
    engine = load_engine(bundle, choose_backend(bundle, backend)[0])
    log.info("model %s runs on %s", bundle.folder.name, engine.description)
    return engine


def choose_backend(bundle: Bundle, backend: str = "auto") -> tuple[str, list[Trial]]:
    """The backend to use, and the trials that decided it, if any were needed."""
    names = _candidates(bundle) if backend == "auto" else [backend]
    # ONNX Runtime may abort the process if cores are offline, and it holds the interpreter for
    # the minutes in which TensorRT builds. In a trial, neither harms the station.
    if names == ["litert"] or (names == ["onnx"] and not has_gpu() and not offline_cores()):
        return names[0], []
    trials = [trial_of(bundle, name) for name in names]
    working = [trial for trial in trials if not trial.failure]
    if not working:
        raise bundle.error(f"it cannot run here: {'; '.join(map(str, trials))}")
    for trial in trials:
        if trial.failure:
            log.warning("model %s: %s", bundle.folder.name, trial)
    if _engines_agree(bundle):
        working.sort(key=lambda trial: (not trial.on_gpu, trial.milliseconds))
    return working[0].backend, trials


def engine_report(bundle: Bundle, backend: str = "auto") -> str:
    """For people, such as "litert (onnx takes 7.4 ms a pass; litert takes 6.0 ms a pass)"."""
    chosen, trials = choose_backend(bundle, backend)
    if trials:
        return f"{chosen} ({'; '.join(map(str, trials))})"
    could_gain = backend == "auto" and TFLITE_FILE in bundle.files and _engines_agree(bundle)
    if could_gain and not engine_version("litert"):
        return f"{chosen}; LiteRT is often faster: pip install ai-edge-litert"
    return chosen


def load_engine(bundle: Bundle, backend: str) -> Engine:
    try:
        if backend == "onnx":
            from edge_el.inference.onnx_engine import open_onnx

            return open_onnx(bundle)
        from edge_el.inference.litert_engine import LiteRtEngine

        return LiteRtEngine(bundle.read(TFLITE_FILE))
    except ModelError:
        raise
    except Exception as error:  # the libraries' own types share no narrower base
        raise bundle.error(f"it cannot run here: {error}") from error


def _engines_agree(bundle: Bundle) -> bool:
    """Blocks left in float round differently in each, by more than a taught file can bear.

    ONNX Runtime then comes first, however slow, as it did before `auto` measured.
    """
    shares = bundle.about.get("float_share")
    return not (isinstance(shares, dict) and shares.get(ONNX_FILE))


def _candidates(bundle: Bundle) -> list[str]:
    """With none installed, the first that has a file, whose loading then says what is missing."""
    stored = [name for name, file in _FILES.items() if file in bundle.files] or ["onnx"]
    installed = [name for name in stored if engine_version(name)] or stored[:1]
    for name in installed if len(installed) > 1 else ():
        bundle.read(_FILES[name])  # a damaged file is refused, and not just passed over
    return installed
