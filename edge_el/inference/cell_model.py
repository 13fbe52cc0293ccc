"""The cell classifier's bundle at work: cell pixels in, scores, embeddings and maps out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, field_validator

from edge_el.errors import ModelError
from edge_el.inference.bundle import Bundle, load_bundle
from edge_el.inference.engine import Engine, open_engine
from edge_el.inference.packing import (
    DOUBTFUL_LOGITS,
    WHOLE,
    Slots,
    own_map,
    own_part,
    packed_input,
    packs_of,
)
from edge_el.inference.preprocess import INPUT_FORMS
from edge_el.kinds import MAP_KINDS
from edge_el.runtime.cores import Cores

TASK = "cell_classifier"
STRONGEST_PLACES = 3  # a cell's logit is the mean of this many
MAP_STEPS = 8  # maps are kept as int8, in this many steps to one logit
# The maps know more of faint cracks than the labels taught the places, so they have a say.
_MAP_WEIGHT, _MAP_LOGITS = 0.3, (-5, 8)
_DAMAGE_MAPS = [MAP_KINDS.index(kind) for kind in ("crack", "inactive", "solder")]
FORMAT_WITH_MAPS = 2  # of the bundle
_CELLS_IN_MEMORY = 512  # the tools read a large set from its files as they go

_Answer = tuple[NDArray[Any], ...]  # one cell's part of each field of CellOutputs
_Score = Annotated[float, Field(gt=0, lt=1)]


class CellInput(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    size: Annotated[int, Field(ge=32, le=1024)]
    input_form: str
    # "maps": a logit for each place, the places' features, and the maps of MAP_KINDS.
    outputs: Literal["score", "maps"] = "score"
    packing: bool = False  # trained to judge two half cells or four small ones in one pass

    @field_validator("input_form")
    @classmethod
    def _known_form(cls, form: str) -> str:
        if form not in INPUT_FORMS:
            raise ValueError(f"this edge-el cannot compute '{form}'; upgrade edge-el")
        return form


class CellSettings(CellInput):
    threshold: _Score  # from here up, a cell is called defective
    reject_score: _Score  # above this, one cell fails its whole module
    # With maps: what a mark of each kind needs at its surest, and the recipe's `model` limits.
    mark_thresholds: Mapping[str, _Score] = {}
    damage_limits: Mapping[str, Annotated[float, Field(ge=0)]] = {}


@dataclass(frozen=True, eq=False)
class CellOutputs:
    logits: NDArray[np.float64]  # (cells,)
    embeddings: NDArray[np.float32]  # (cells, width); the width is 0 if the model gives none
    places: NDArray[np.float32] | None = None  # (cells, 14, 14): the logit of each place
    maps: NDArray[np.int8] | None = None  # (cells, kinds, 112, 112), in MAP_STEPS
    features: NDArray[np.float16] | None = None  # (cells, 14, 14, width): what each place holds

    @property
    def scores(self) -> NDArray[np.float64]:
        return probability(self.logits)

    def __getitem__(self, cells: Any) -> CellOutputs:
        return CellOutputs(*(None if one is None else one[cells] for one in vars(self).values()))  # type: ignore[arg-type]


class CellStreams:
    """Prepares and judges cells on several threads, one pass of the network at a time on each."""

    def __init__(self, engine: Engine, cell_input: CellInput, threads: int | None = None) -> None:
        self.engine = engine
        self.cores = Cores(threads)
        self._input = cell_input

    def run(self, cells: Sequence[NDArray[Any]], packing: bool = True) -> CellOutputs:
        """`cells` are grey images of any shape, gain and depth; at least one.

        With `packing`, half and small cells share passes, if the model was trained for that.
        """
        answers: list[_Answer] = []
        for first in range(0, len(cells), _CELLS_IN_MEMORY):
            indices = range(first, min(first + _CELLS_IN_MEMORY, len(cells)))
            answers += self._run_all([cells[index] for index in indices], packing)
        return CellOutputs(*map(np.stack, zip(*answers, strict=True)))

    def _run_all(self, cells: Sequence[NDArray[Any]], packing: bool) -> list[_Answer]:
        packs = packs_of([cell.shape for cell in cells], packing and self._input.packing)
        passes = self.cores.map(
            lambda pack: self._run_pass([cells[index] for index in pack.members], pack.slots), packs
        )
        by_index = {
            index: answer
            for pack, answers in zip(packs, passes, strict=True)
            for index, answer in zip(pack.members, answers, strict=True)
        }
        shared = [index for pack in packs if pack.slots != WHOLE for index in pack.members]
        lowest, highest = DOUBTFUL_LOGITS
        doubtful = [index for index in shared if lowest < by_index[index][0] < highest]
        alone = self.cores.map(lambda index: self._run_pass([cells[index]], WHOLE)[0], doubtful)
        for index, (logit, _, places, maps, _) in zip(doubtful, alone, strict=True):
            # Teaching compares features between cells, so all must come from the same kind of pass.
            _, embedding, _, _, features = by_index[index]
            by_index[index] = logit, embedding, places, maps, features
        return [by_index[index] for index in range(len(cells))]

    def _run_pass(self, cells: Sequence[NDArray[Any]], slots: Slots) -> list[_Answer]:
        planes = packed_input(cells, slots, self._input.size, self._input.input_form)
        answer = self.engine.run(planes[None])
        # NaN exceeds no limit, so it would pass.
        if not all(np.isfinite(part).all() for part in answer):
            raise ModelError("the model's answer is not a number")
        if self._input.outputs == "score":
            embedding = answer[1].ravel() if answer[1:] else np.empty(0, np.float32)
            return [(np.array(answer[0].item()), embedding)]
        places, features, maps = answer[0][0], answer[1][0], _unshuffled(answer[2][0])
        return [
            _cell_answer(
                own_part(places, slots, slot, cell.shape),
                own_part(features, slots, slot, cell.shape),
                own_map(maps, slots, slot, cell.shape),
            )
            for slot, cell in enumerate(cells)
        ]


class CellModel(CellStreams):
    def __init__(self, name: str | Path, backend: str = "auto", threads: int | None = None) -> None:
        self.bundle: Bundle = load_bundle(name, TASK)
        self.settings = self.bundle.settings_as(CellSettings)
        engine = open_engine(self.bundle, backend)
        wanted = (1, 3, self.settings.size, self.settings.size)
        if not _takes(engine, wanted):
            raise self.bundle.error(
                f"its weights take {list(engine.input_shapes)}, and its manifest says {wanted}"
            )
        super().__init__(engine, self.settings, threads)


def _cell_answer(places: NDArray[Any], features: NDArray[Any], maps: NDArray[np.int8]) -> _Answer:
    # The mean tells of the whole cell, and the maximum of anything small in it.
    embedding = np.concatenate([4 * features.mean(axis=(1, 2)), features.max(axis=(1, 2))])
    places = places[0] + _MAP_WEIGHT * _damage_at_places(maps, places.shape[1:])
    local = features.transpose(1, 2, 0).astype(np.float16)
    return pooled_logits(places), embedding, places, maps, local


def probability(logits: NDArray[Any]) -> NDArray[np.float64]:
    return np.asarray(0.5 + 0.5 * np.tanh(logits / 2))  # a sigmoid that cannot overflow


def pooled_logits(places: NDArray[Any]) -> NDArray[np.float64]:
    """From (..., rows, columns) to (...), by the strongest places."""
    ordered = np.sort(places.reshape(*places.shape[:-2], -1), axis=-1)
    return np.asarray(ordered[..., -STRONGEST_PLACES:].mean(axis=-1), np.float64)


def _unshuffled(maps: NDArray[Any]) -> NDArray[np.int8]:
    """Four channels are the 2x2 pixels of one kind."""
    _, height, width = maps.shape
    steps = np.rint(np.clip(maps * MAP_STEPS, -127, 127)).astype(np.int8)
    whole = np.empty((len(MAP_KINDS), 2 * height, 2 * width), np.int8)
    for channel, (y, x) in enumerate(np.ndindex(2, 2)):
        whole[:, y::2, x::2] = steps[channel::4]
    return whole


def _damage_at_places(maps: NDArray[np.int8], shape: tuple[int, ...]) -> NDArray[np.float32]:
    """The highest logit of damage within each place."""
    peaks = maps[_DAMAGE_MAPS].max(axis=0)
    for axis, count in enumerate(shape):
        peaks = np.maximum.reduceat(peaks, np.arange(count) * peaks.shape[axis] // count, axis)
    return np.asarray(np.clip(peaks / MAP_STEPS, *_MAP_LOGITS), np.float32)


def _takes(engine: Engine, shape: tuple[int, ...]) -> bool:
    return [len(own) for own in engine.input_shapes] == [len(shape)] and all(
        own in (None, length) for own, length in zip(engine.input_shapes[0], shape, strict=True)
    )
