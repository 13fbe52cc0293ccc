"""The inspector's stage."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from edge_el.cameras import Capture
from edge_el.errors import FrameError
from edge_el.inspector import FullInspector
from edge_el.station.parts import Part, Parts
from edge_el.station.settings import Settings
from edge_el.stitching.tiles import contact_sheet

_TRIES = 3


class JudgeStage:
    """Counts its tries at a stored picture, as one that kills the process is offered again."""

    def __init__(self, settings: Callable[[], Settings], parts: Parts, state_dir: Path) -> None:
        self._settings, self._parts = settings, parts
        self._note = state_dir / "judging.v1.txt"  # the key in hand, once for each try
        self._unfinished: list[str] = []
        with suppress(OSError):
            self._unfinished = self._note.read_text(errors="replace").splitlines()

    def step(self) -> None:
        part = self._parts.next_to_judge(0.2)
        if part is None or part.capture is None:
            return
        capture = part.capture
        if capture.frame is None and capture.tiles is None:
            self._parts.fail(part, capture.fault or "the camera gave no picture")
        elif self._unfinished.count(capture.key or "") >= _TRIES:
            self._parts.fail(part, f"the station died {_TRIES} times while judging this picture")
        else:
            part.settings = self._settings()
            with self._noted(capture.key):
                self._judge(part, capture, part.settings.inspector)

    def _judge(self, part: Part, capture: Capture, inspector: FullInspector) -> None:
        frame = capture.frame
        # Without an id, the inspector goes by the file's name less its ending. Tiles' have none.
        part_id = (part.is_triggered and part.part_id) or (capture.tiles and capture.source) or None
        if capture.tiles:
            try:
                frame = inspector.join(capture.tiles, part.product, part_id)
            except FrameError as error:
                part.capture = replace(capture, frame=contact_sheet(capture.tiles), tiles=None)
                self._parts.fail(part, str(error))
                return
            part.capture = replace(capture, frame=frame, tiles=None)
        assert frame
        self._parts.settle(part, inspector.inspect(frame, product=part.product, part_id=part_id))

    @contextmanager
    def _noted(self, key: str | None) -> Iterator[None]:
        if key:
            with suppress(OSError):
                self._note.write_text(f"{key}\n" * (self._unfinished.count(key) + 1))
        yield
        if key:
            with suppress(OSError):
                self._note.unlink()
