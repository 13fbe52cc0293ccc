"""ONNX Runtime, on the best provider that works here: TensorRT, then CUDA, then the CPU."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import onnxruntime
from numpy.typing import NDArray

from edge_el.inference.bundle import ONNX_FILE, TENSORRT_FILE, Bundle
from edge_el.inference.machine import cache_folder

_TENSORRT, _CUDA, _CPU = (f"{name}ExecutionProvider" for name in ("Tensorrt", "CUDA", "CPU"))
_ONLY_FATAL_MESSAGES = 4  # the others reach us as exceptions

log = logging.getLogger(__name__)


class OnnxEngine:
    def __init__(
        self,
        model: bytes,
        provider: str = _CPU,
        provider_options: Mapping[str, Any] | None = None,
        session_options: Mapping[str, str] | None = None,
    ) -> None:
        options = onnxruntime.SessionOptions()
        # One stream on each core beats threads inside one cell, and the streams share the weights.
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = _ONLY_FATAL_MESSAGES
        for key, value in (session_options or {}).items():
            options.add_session_config_entry(key, value)
        providers = [(provider, dict(provider_options or {}))]
        if provider == _TENSORRT:
            providers.append((_CUDA, {}))  # for the operators that TensorRT leaves
        self._session = onnxruntime.InferenceSession(model, options, providers)
        self._session.disable_fallback()  # else a failed run would change provider unannounced
        self._input_names = [given.name for given in self._session.get_inputs()]
        self.input_shapes = [
            tuple(length if isinstance(length, int) else None for length in given.shape)
            for given in self._session.get_inputs()
        ]
        self.provider = str(self._session.get_providers()[0])
        self.on_gpu = self.provider != _CPU
        self.description = f"ONNX Runtime {onnxruntime.__version__}, {self.provider}"

    def run(self, *inputs: NDArray[Any]) -> list[NDArray[Any]]:
        return list(self._session.run(None, dict(zip(self._input_names, inputs, strict=True))))


def open_onnx(bundle: Bundle) -> OnnxEngine:
    available = onnxruntime.get_available_providers()
    for provider in (_TENSORRT, _CUDA):
        # TensorRT refuses the unsigned activations of the CPU's file.
        name = TENSORRT_FILE if provider == _TENSORRT else ONNX_FILE
        if provider not in available or name not in bundle.files:
            continue
        if not (bundle.folder / name).exists() and provider == _TENSORRT:
            continue  # the earlier models ship without it
        model = bundle.read(name)
        try:
            options = _tensorrt_options(bundle) if provider == _TENSORRT else {}
            engine = OnnxEngine(model, provider, options)
            if engine.provider != provider:  # it falls back by itself when a library is missing
                raise RuntimeError("its libraries did not load")
            shapes = [[length or 1 for length in shape] for shape in engine.input_shapes]
            engine.run(*(np.zeros(shape, np.float32) for shape in shapes))
            return engine
        except Exception as error:  # drivers fail in many ways, and the CPU is still there
            log.warning("%s cannot run model %s: %s", provider, bundle.folder.name, error)
    return OnnxEngine(bundle.read(ONNX_FILE))


def _tensorrt_options(bundle: Bundle) -> dict[str, Any]:
    """Building an engine takes minutes, and TensorRT does not notice when a kept one is stale."""
    options: dict[str, Any] = {"trt_int8_enable": True, "trt_fp16_enable": True}
    key = f"{bundle.checksum[:16]}-{onnxruntime.__version__}-{os.uname().release}"
    cache = cache_folder() / "tensorrt" / key
    try:
        cache.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        log.warning("TensorRT will rebuild its engine at every start: %s", error)
        return options
    return options | {"trt_engine_cache_enable": True, "trt_engine_cache_path": str(cache)}
