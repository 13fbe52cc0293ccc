"""Everything that decides a training run."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class TrainingRecipe:
    data: str = "elpv"  # "elpv", a folder of class folders, or a CSV
    split: str = "by_module"
    splits_file: str | None = None
    architecture: str = "efficientnet_b0"
    size: int = 224
    input_form: str = "grey_clahe_residual"
    start: str = "auto"
    epochs: int = 32
    batch: int = 16
    learning_rate: float = 1e-3
    loss: str = "soft"  # or "focal"
    class_weights: bool = False
    schedule: str = "one_cycle"  # or "plateau"
    seed: int = 0
