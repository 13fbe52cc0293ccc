"""The cell classifier's bundle at work: cell pixels in, scores, embeddings and maps out."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import cv2
import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, field_validator

from edge_el.errors import ModelError
from edge_el.inference.bundle import Bundle, load_bundle
from edge_el.inference.decision import (
    Decision,
    Score,
    Term,
    logit_of,
    place_peaks,
    pooled_logits,
    probability,
)
from edge_el.inference.engine import Engine, open_engine
from edge_el.inference.packing import (
    WHOLE,
    Pack,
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
MAP_STEPS = 8  # maps are kept as int8, in this many steps to one logit
# The maps know more of faint cracks than the labels taught the places, so they have a say.
_MAP_WEIGHT, _MAP_LOGITS = 0.3, (-5, 8)
_DAMAGE_MAPS = [MAP_KINDS.index(kind) for kind in ("crack", "inactive", "solder")]
FORMAT_WITH_MAPS, FORMAT_WITH_DECISION = 2, 3  # of the bundle
# For a bundle without a decision, whose limits were chosen for scores that siblings moved so much.
_UNFITTED_WEIGHTS: dict[Term, float] = {
    "network": 1,
    "has_siblings": 0.4,
    "design": 1,
    "lone_line": 5,
}

_Answer = tuple[NDArray[Any], ...]  # one cell's part of each field of CellOutputs
_ReadMaps = Callable[[int, NDArray[np.int8]], None]  # takes a cell's index and its maps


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
    threshold: Score  # from here up, the network by itself calls a cell defective
    decision: Decision | None = None
    # Formats 1 and 2 have these in place of a decision.
    reject_score: Score | None = None
    mark_thresholds: Mapping[str, Score] = {}
    damage_limits: Mapping[str, Annotated[float, Field(ge=0)]] = {}

    @property
    def untaught_decision(self) -> Decision:
        return self.decision or self.unfitted_decision()

    def unfitted_decision(self) -> Decision:
        """The network's own scores and limits, as files before format 3 meant them."""
        reject_score = self.reject_score or self.threshold
        return Decision(
            weights=_UNFITTED_WEIGHTS,
            threshold=self.threshold,
            reject_score=reject_score,
            mark_thresholds=self.mark_thresholds,
            limits=self.damage_limits,
            second_look=(-2, max(5.5, logit_of(reject_score) + 1)),
        )


@dataclass(frozen=True, eq=False)
class CellOutputs:
    logits: NDArray[np.float64]  # (cells,)
    embeddings: NDArray[np.float32]  # (cells, width); the width is 0 if the model gives none
    places: NDArray[np.float32] | None = None  # (cells, 14, 14): the logit of each place
    maps: NDArray[np.int8] | None = None  # (cells, kinds, 112, 112), in MAP_STEPS
    features: NDArray[np.float16] | None = None  # (cells, 14, 14, width): what each place holds
    peaks: NDArray[np.int8] | None = None  # (cells, kinds, 14, 14): each map's highest in a place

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

    def run(
        self,
        cells: Sequence[NDArray[Any]],
        packing: bool = True,
        second_look: tuple[float, float] | None = None,
        read: _ReadMaps = lambda index, maps: None,
        describe: bool = True,
    ) -> CellOutputs:
        """`cells` are grey images of any shape, gain and depth; at least one.

        With `packing`, half and small cells share passes, if the model was trained for that. One
        whose logit then lies within `second_look` is judged again by itself. `read` gets each
        cell's maps on the thread that made them, so that it runs beside the other passes.
        Without `describe`, embeddings and features are left empty, which saves time.
        """
        answers: dict[int, _Answer] = {}

        def judge(pack: Pack) -> None:
            shared = self._run_pass([cells[index] for index in pack.members], pack.slots, describe)
            for index, answer in zip(pack.members, shared, strict=True):
                if pack.slots != WHOLE and second_look and lowest < answer[0] < highest:
                    # Teaching compares features between cells, so those stay as they are.
                    logit, _, places, maps, _, peaks = self._run_pass([cells[index]], WHOLE, False)[
                        0
                    ]
                    answer = logit, answer[1], places, maps, answer[4], peaks
                if answer[3:]:
                    read(index, answer[3])
                answers[index] = answer

        lowest, highest = second_look or (0, 0)
        may_pack = packing and self._input.packing
        shapes = [cell.shape for cell in cells] if may_pack else [(0, 0)] * len(cells)
        self.cores.map(judge, packs_of(shapes, may_pack))
        ordered = (answers[index] for index in range(len(cells)))
        return CellOutputs(*map(np.stack, zip(*ordered, strict=True)))

    def _run_pass(
        self, cells: Sequence[NDArray[Any]], slots: Slots, describe: bool
    ) -> list[_Answer]:
        planes = packed_input(cells, slots, self._input.size, self._input.input_form)
        answer = self.engine.run(planes[None])
        # NaN exceeds no limit, so it would pass.
        if not all(np.isfinite(part).all() for part in answer):
            raise ModelError("the model's answer is not a number")
        if self._input.outputs == "score":
            embedding = answer[1].ravel() if answer[1:] else np.empty(0, np.float32)
            return [(np.array(answer[0].item()), embedding)]
        places, features, maps = answer[0][0], answer[1][0], _unshuffled(answer[2][0])
        features = features if describe else features[:0]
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
    peaks = place_peaks(maps, places.shape[1:])
    damage = np.clip(peaks[_DAMAGE_MAPS].max(axis=0) / np.float32(MAP_STEPS), *_MAP_LOGITS)
    places = places[0] + np.float32(_MAP_WEIGHT) * damage
    local = features.transpose(1, 2, 0).astype(np.float16)
    return pooled_logits(places), embedding, places, maps, local, peaks


def _unshuffled(maps: NDArray[Any]) -> NDArray[np.int8]:
    """Four channels are the 2x2 pixels of one kind."""
    _, height, width = maps.shape
    # OpenCV scales, rounds and clips in one go, in whichever order the engine laid the maps out.
    order = np.argsort(maps.strides)[::-1]
    flat = maps.transpose(order).reshape(-1, maps.shape[order[-1]] * maps.shape[order[-2]])
    steps = cv2.addWeighted(flat, MAP_STEPS, flat, 0, 0, dtype=cv2.CV_8S)
    steps = steps.reshape([maps.shape[axis] for axis in order]).transpose(np.argsort(order))
    whole: NDArray[np.int8] = np.empty((len(MAP_KINDS), 2 * height, 2 * width), np.int8)
    for channel, (y, x) in enumerate(np.ndindex(2, 2)):
        whole[:, y::2, x::2] = steps[channel::4]
    return whole


def _takes(engine: Engine, shape: tuple[int, ...]) -> bool:
    return [len(own) for own in engine.input_shapes] == [len(shape)] and all(
        own in (None, length) for own, length in zip(engine.input_shapes[0], shape, strict=True)
    )
