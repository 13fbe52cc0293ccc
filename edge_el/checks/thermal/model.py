"""A thermal bundle at work: a crop in, a class out."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, field_validator

from edge_el.checks.thermal.features import FEATURES
from edge_el.checks.thermal.fitness import FLAT
from edge_el.checks.thermal.preprocess import HEIGHT, WIDTH, Images, mirror_images, upright_images
from edge_el.errors import FrameError
from edge_el.inference.bundle import load_bundle
from edge_el.inference.engine import open_engine
from edge_el.result import Thermal

TASK = "thermal_classifier"


class ThermalSettings(BaseModel):
    """The weights take a batch of `features`, and give each one's probabilities of `labels`."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    labels: Annotated[tuple[str, ...], Field(min_length=2)]
    features: str
    mirrored: bool  # the answer is the mean over the four mirror images

    @field_validator("features")
    @classmethod
    def _known_features(cls, name: str) -> str:
        if name not in FEATURES:
            raise ValueError(f"this edge-el cannot compute '{name}'; upgrade edge-el")
        return name


class ThermalModel:
    """Loads a shipped bundle by its name, or any by its folder. Raises ModelError."""

    def __init__(self, name: str | Path = "thermal") -> None:
        self.bundle = load_bundle(name, TASK)
        self.settings = self.bundle.settings_as(ThermalSettings)
        self.engine = open_engine(self.bundle)
        # Weights that do not fit their manifest are refused now, not at the first part.
        self._answer(np.eye(HEIGHT, WIDTH, dtype=np.float32)[None])

    def classify(self, pixels: NDArray[Any]) -> Thermal:
        """`pixels` is one module in grey, warmer being higher, at any size, gain and offset.

        Ask `thermal_fault` first whether the picture shows anything.
        """
        return likeliest(self.probabilities(pixels))

    def probabilities(self, pixels: NDArray[Any]) -> dict[str, float]:
        """Of each class, for what `classify` takes."""
        images = upright_images(pixels)
        if not images.std() > 0:
            raise FrameError(FLAT)
        return dict(zip(self.settings.labels, self._answer(images).tolist(), strict=True))

    def _answer(self, images: Images) -> NDArray[np.float32]:
        views = mirror_images(images) if self.settings.mirrored else images
        features = FEATURES[self.settings.features](views)
        try:
            answer = np.asarray(self.engine.run(features)[0])
        except Exception as error:  # the engines' own types share no narrower base
            raise self.bundle.error(f"its weights do not run on its features: {error}") from error
        fits = answer.shape == (len(views), len(self.settings.labels))
        if not (fits and answer.min() > -1e-3 and np.abs(answer.sum(axis=1) - 1).max() < 1e-2):
            raise self.bundle.error("its answer is not one probability for each of its labels")
        return np.asarray(answer.mean(axis=0))


def likeliest(probabilities: dict[str, float]) -> Thermal:
    label = max(probabilities, key=probabilities.__getitem__)
    return Thermal(label, min(probabilities[label], 1.0))
