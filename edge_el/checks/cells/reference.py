"""What `edge-el teach` learnt of one line's cells, and the file that keeps it."""

from __future__ import annotations

import base64
import hashlib
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.checks.cells.correction import Correction
from edge_el.checks.cells.deviation import Pattern, Usual
from edge_el.errors import ModelError
from edge_el.files.text import printable
from edge_el.inference.bundle import read_versioned_json, replace_file
from edge_el.inference.cell_model import CellSettings
from edge_el.inference.decision import Decision

REFERENCE_FORMAT = 3  # 2 added the correction, and 3 the decision, the usual cell and the examples
_MAX_BYTES = 64_000_000
_NUMBERS = ("novelty_limit", "threshold", "reject_score")


@dataclass(frozen=True, eq=False)
class Normal:
    """The taught embeddings as a cloud: its centre, and the axes along which it is widest."""

    centre: NDArray[np.float32]  # (width,)
    axes: NDArray[np.float32]  # (count, width); squared, a length is the share that is forgiven

    def distances(self, embeddings: NDArray[Any]) -> NDArray[np.float64]:
        """A Mahalanobis distance, up to a factor: what good cells also do counts for less."""
        offsets = embeddings - self.centre
        # einsum stays on this thread, where BLAS would leave its own spinning on every core.
        forgiven = np.square(np.einsum("cw,aw->ca", offsets, self.axes)).sum(axis=1)
        squares = np.square(offsets).sum(axis=1) - forgiven
        return np.asarray(np.sqrt(np.maximum(squares, 1e-12)), np.float64)


@dataclass(frozen=True, eq=False)
class Reference:
    model: str  # the checksum of the bundle that it was taught with
    normal: Normal
    novelty_limit: float  # a distance
    threshold: float  # these two stand in for the bundle's
    reject_score: float
    correction: Correction | None = None  # from bad examples
    about: Mapping[str, Any] = field(default_factory=dict)  # decides nothing
    decision: Decision | None = None  # with it, the two scores above only repeat its own
    usual: Usual | None = None
    # Pictures of parts, from which another model can be taught; see `learning/keepsakes.py`.
    examples: Sequence[Mapping[str, Any]] = ()

    def decision_with(self, settings: CellSettings) -> Decision:
        """A file without a decision holds limits for the network's own scores."""
        limits = {"threshold": self.threshold, "reject_score": self.reject_score}
        earlier = settings.model_copy(update={"reject_score": self.reject_score})
        return self.decision or earlier.unfitted_decision().model_copy(update=limits)

    def novelty(self, embeddings: NDArray[Any]) -> NDArray[np.float64]:
        return self.normal.distances(embeddings) / self.novelty_limit

    @cached_property
    def checksum(self) -> str:
        return _checksum(self._stored())

    def save(self, path: Path, about: dict[str, Any]) -> None:
        version = REFERENCE_FORMAT if self.decision else 2 if self.correction else 1
        document = {"format": version, "checksum": self.checksum, "about": {**about, **self.about}}
        replace_file(path, json.dumps(document | self._stored(), indent=2).encode() + b"\n")

    def _stored(self) -> dict[str, Any]:
        optional = {
            "correction": self.correction and _encoded(self.correction.rows()),
            "decision": self.decision and self.decision.model_dump(mode="json"),
            "usual": self.usual and [_encoded(np.array(v) for v in one) for one in self.usual],
            "examples": list(self.examples),
        }
        return {
            "model": self.model,
            **{key: getattr(self, key) for key in _NUMBERS},
            "normal": _encoded([self.normal.centre, *self.normal.axes]),
            **{key: value for key, value in optional.items() if value},
        }


def load_reference(path: Path) -> Reference:
    document = read_versioned_json(path, REFERENCE_FORMAT, _MAX_BYTES)
    shown = printable(str(path))
    try:
        rows, taught = (
            np.stack(_decoded(document["normal"])),
            _decoded(document.get("correction", ())),
        )
        novelty_limit, threshold, reject_score = (float(document[key]) for key in _NUMBERS)
        reference = Reference(
            document["model"],
            Normal(rows[0], rows[1:]),
            novelty_limit,
            threshold,
            reject_score,
            Correction.from_rows(taught) if taught else None,
            document["about"] if isinstance(document.get("about"), dict) else {},
            Decision.model_validate(document["decision"]) if "decision" in document else None,
            Usual(*map(_pattern, document["usual"])) if "usual" in document else None,
            document.get("examples", ()),
        )
        if reference.checksum != document["checksum"]:
            raise ValueError("its checksum differs")
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        raise ModelError(
            f"{shown} was edited, damaged or not written by edge-el teach; teach again"
        ) from error
    return reference


def picture_key(pixels: NDArray[Any]) -> str:
    """How a taught file's `about` names a picture that it learnt from, and `qualify` finds it."""
    return hashlib.sha256(np.ascontiguousarray(pixels).data).hexdigest()[:16]


def holds_reference(path: Path) -> bool:
    try:
        return "normal" in read_versioned_json(path, REFERENCE_FORMAT, _MAX_BYTES)
    except ModelError:
        return False


def _pattern(rows: Iterable[str]) -> Pattern:
    level, spread, typical = _decoded(rows)
    side = math.isqrt(level.size)
    return Pattern(level.reshape(side, side), spread.reshape(side, side), float(typical[0]))


def _encoded(rows: Iterable[NDArray[Any]]) -> list[str]:
    return [base64.b64encode(row.astype("<f4").tobytes()).decode() for row in rows]


def _decoded(rows: Iterable[str]) -> list[NDArray[Any]]:
    return [np.frombuffer(base64.b64decode(row), "<f4") for row in rows]


def _checksum(stored: dict[str, Any]) -> str:
    text = json.dumps(stored, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()
