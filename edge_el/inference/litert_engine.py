"""LiteRT, or its forerunner tflite-runtime where only that is installed."""

from __future__ import annotations

import importlib
import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from queue import Empty, SimpleQueue
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.errors import ModelError

_PACKAGES = ("ai_edge_litert", "tflite_runtime")
_GREETING = re.compile(rb"INFO: Created TensorFlow Lite XNNPACK delegate.*\n")
_STDERR = 2
_first_load = threading.Lock()  # taken once, and never released


class LiteRtEngine:
    def __init__(self, model: bytes) -> None:
        self._model = model
        self._interpreter_class, self.description = _installed_interpreter()
        # An interpreter serves one thread at a time, so there come to be as many as streams.
        self._idle: SimpleQueue[Any] = SimpleQueue()
        with _without_greeting():
            first = self._new_interpreter()
        self._inputs = [detail["index"] for detail in first.get_input_details()]
        self._outputs = [detail["index"] for detail in first.get_output_details()]
        shapes = [tuple(detail["shape"].tolist()) for detail in first.get_input_details()]
        self.input_shapes = [(s[0], s[3], s[1], s[2]) if len(s) == 4 else s for s in shapes]
        self._idle.put(first)

    def run(self, *inputs: NDArray[Any]) -> list[NDArray[Any]]:
        try:
            interpreter = self._idle.get_nowait()
        except Empty:
            interpreter = self._new_interpreter()
        for index, array in zip(self._inputs, inputs, strict=True):
            interpreter.set_tensor(index, _channels_last(array))
        interpreter.invoke()
        outputs = [interpreter.get_tensor(index) for index in self._outputs]
        self._idle.put(interpreter)
        return [array.transpose(0, 3, 1, 2) if array.ndim == 4 else array for array in outputs]

    def _new_interpreter(self) -> Any:
        interpreter = self._interpreter_class(model_content=self._model, num_threads=1)
        interpreter.allocate_tensors()
        return interpreter


def _channels_last(array: NDArray[Any]) -> NDArray[Any]:
    if array.shape[:2] == (1, 3) and array.ndim == 4:
        return np.asarray(cv2.merge(list(array[0]))[None])  # ten times as fast as numpy
    return np.ascontiguousarray(array.transpose(0, 2, 3, 1) if array.ndim == 4 else array)


@contextmanager
def _without_greeting() -> Iterator[None]:
    """The library prints a line once a process, with no switch for it. All else is passed on."""
    if not (sys.stderr and hasattr(os, "memfd_create")) or not _first_load.acquire(blocking=False):
        yield
        return
    with open(os.dup(_STDERR), "wb") as real, open(os.memfd_create("stderr"), "w+b") as held:
        os.dup2(held.fileno(), _STDERR)
        try:
            yield
        finally:
            os.dup2(real.fileno(), _STDERR)
            held.seek(0)
            real.write(_GREETING.sub(b"", held.read()))


def _installed_interpreter() -> tuple[Any, str]:
    for package in _PACKAGES:
        try:
            module = importlib.import_module(f"{package}.interpreter")
        except ImportError:
            continue
        if package == "tflite_runtime" and int(np.__version__.split(".")[0]) > 1:
            raise ModelError("tflite-runtime needs numpy 1; run: pip install 'numpy<2'")
        name = package.replace("_", "-")
        return module.Interpreter, f"{name} {version(name)}"
    raise ModelError("the litert backend is not installed; run: pip install ai-edge-litert")
