"""The teacher: DINOv2's description of each patch of a clean picture, for the network to imitate.

A few thousand labels teach little about what cells look like; these descriptions teach more.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
from numpy.typing import NDArray
from tqdm import tqdm

from edge_el.errors import DataError
from edge_el_tools.training.speed import fast_precision

PATCHES_A_CELL = 14
DESCRIPTION_WIDTH = 96  # principal components that are kept, of 384
_PATCH_PIXELS = 14
_IMAGENET_MEAN = np.array([0.485, 0.456, 0.406], np.float32)[:, None, None]
_IMAGENET_DEVIATION = np.array([0.229, 0.224, 0.225], np.float32)[:, None, None]
_PATCHES_SAMPLED = 32  # from each picture, for the principal components


class Teacher:
    def __init__(self, name: str) -> None:
        """`name` is a model on Hugging Face, or a folder that holds one."""
        self._name = name
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        self._cache = Path(home, "edge-el", "teacher")

    def describe(
        self, pictures: Sequence[NDArray[np.uint8]], cell_sizes: Sequence[tuple[float, float]]
    ) -> list[NDArray[np.float16]]:
        """For each picture (rows, columns, DESCRIPTION_WIDTH), with 14x14 patches to a cell.

        They are DINOv2's patch tokens (Oquab et al. 2024), on their principal components.
        """
        work = tqdm(list(zip(pictures, cell_sizes, strict=True)), "teacher", disable=None)
        files = [self._cached(picture, size) for picture, size in work]
        rng = np.random.default_rng(0)
        grids = (np.load(file) for file in files)
        sampled = np.concatenate(
            [rng.choice(grid.reshape(-1, grid.shape[-1]), _PATCHES_SAMPLED) for grid in grids]
        ).astype(np.float32)
        variances, axes = np.linalg.eigh(np.cov(sampled.T))
        # Half whitened: the widest components say which lab it is, and defects lie in the others.
        kept = (axes * np.maximum(variances, 1e-9) ** -0.25)[:, -DESCRIPTION_WIDTH:]
        mean, kept = sampled.mean(axis=0), kept.astype(np.float32)
        return [((np.load(file) - mean) @ kept).astype(np.float16) for file in files]

    def _cached(self, picture: NDArray[np.uint8], cell_size: tuple[float, float]) -> Path:
        width, height = (
            _PATCH_PIXELS * max(round(PATCHES_A_CELL * side / cell), 1)
            for side, cell in zip(picture.shape[::-1], cell_size, strict=True)
        )
        seen = cv2.resize(picture, (width, height), interpolation=cv2.INTER_AREA)
        key = hashlib.sha256(f"{self._name} {seen.shape}".encode() + seen.tobytes()).hexdigest()
        path = self._cache / f"{key[:32]}.npy"
        if not path.exists():
            self._cache.mkdir(parents=True, exist_ok=True)
            partial = path.with_suffix(f".{os.getpid()}.npy")
            np.save(partial, self._patches(seen))
            partial.replace(path)
        return path

    @torch.no_grad()
    def _patches(self, picture: NDArray[Any]) -> NDArray[np.float16]:
        grey = np.minimum(picture * np.float32(0.8 / max(np.percentile(picture, 90), 1)), 1)
        colour = torch.from_numpy((grey - _IMAGENET_MEAN) / _IMAGENET_DEVIATION).float()
        with fast_precision(self._model.device):
            tokens = self._model(colour[None].to(self._model.device)).last_hidden_state[0, 1:]
        rows, columns = (side // _PATCH_PIXELS for side in picture.shape)
        return np.asarray(tokens.float().cpu().numpy().reshape(rows, columns, -1), np.float16)

    @cached_property
    def _model(self) -> Any:
        try:
            from transformers import AutoModel

            model = AutoModel.from_pretrained(self._name).eval()
        except Exception as error:  # the hub's clients raise many unrelated types
            raise DataError(
                f"could not load the teacher {self._name} ({error}); install transformers on a "
                "machine with internet access, or pass --teacher FOLDER or --teacher none"
            ) from error
        return model.to("cuda" if torch.cuda.is_available() else "cpu")
