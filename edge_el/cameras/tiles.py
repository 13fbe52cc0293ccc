"""Several cameras, or several shots, as one camera whose capture is all of a part's tiles."""

from __future__ import annotations

import itertools
import math
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import PurePosixPath

from edge_el.cameras.base import REMEMBERED, Camera, CameraError, Capture, Objection
from edge_el.cameras.fingerprint import pixels_key
from edge_el.cameras.tile_names import Naming, Reading, namings_for
from edge_el.cameras.tile_sorter import Group, Shot, TileSorter
from edge_el.config.tiles import TilesConfig
from edge_el.files.picture_folders import natural_order
from edge_el.stitching.tile_files import missing_tiles
from edge_el.stitching.tiles import Tiles, listed, tile_name

_TURN_S = 0.02  # for each camera, while several are awaited
_PARTS_IN_MEMORY = 3  # of unfinished ones; older files are read again when their part is whole


class TileCamera(Camera):
    def __init__(self, cameras: Sequence[Camera], config: TilesConfig) -> None:
        self._cameras, self._config = cameras, config
        self._count = math.prod(config.grid)
        self._has_files = cameras[0].has_files
        turns = itertools.count()
        in_turn = Naming(lambda name, camera: Reading("", next(turns)))
        namings = namings_for(config, len(cameras)) if self._has_files else [in_turn]
        shots_each = self._count // len(cameras)
        self._sorter = TileSorter(namings, len(cameras), shots_each, config.wait_s, self._discard)
        self._after: float | None = None
        self._idle_s = 0.0  # a clock that stands while pictures queue up behind a busy station

    @property
    def queue_length(self) -> int:
        return sum(camera.queue_length for camera in self._cameras)

    @property
    def lost(self) -> int:
        return sum(camera.lost for camera in self._cameras)

    @property
    def missing(self) -> str:
        group = self._sorter.in_hand()
        return self._missing(group, self._placed(group)) if group else ""

    def open(self) -> None:
        for number, camera in enumerate(self._cameras):
            with self._naming(number):
                camera.open()

    def close(self) -> None:
        self._sorter.held.clear()
        for camera in self._cameras:
            camera.close()

    def give_up(self) -> None:
        self._sorter.end_trigger()
        for camera in self._cameras:
            camera.give_up()

    def look_ahead(self) -> None:
        for camera in self._cameras:
            camera.look_ahead()

    def drop_earlier(self, moment: float) -> None:
        for camera in self._cameras:
            camera.drop_earlier(moment)

    def grab(
        self, timeout: float, after: float | None = None, objection: Objection | None = None
    ) -> Capture | None:
        if after != self._after:
            self._after = after
            self._sorter.end_trigger()
        deadline, came = time.monotonic() + timeout, True
        for turn in itertools.count():
            if group := self._next_part(objection, idle=not came and not self.queue_length):
                return self._capture(group)
            if turn and time.monotonic() >= deadline:
                break
            came = self._ask_each_camera(0 if came and self._has_files else _TURN_S)
        return None

    def _next_part(self, objection: Objection | None, idle: bool) -> Group | None:
        sorter, now, triggered = self._sorter, time.monotonic(), self._after is not None
        most_held = REMEMBERED if self._has_files else _PARTS_IN_MEMORY * self._count
        crowded = len(sorter.held) > most_held
        group = sorter.whole_part(now, triggered, idle or crowded)
        if group and not self._is_objected_to(group, objection):
            sorter.end(group)
            return group
        if triggered and crowded:
            sorter.end_trigger()
        return None if triggered else sorter.broken_part(now, idle, most_held)

    def _is_objected_to(self, group: Group, objection: Objection | None) -> bool:
        """It is asked about the part's name, since a tile's number may look like an id."""
        objected = False
        for shot in group.shots if objection and self._has_files else ():
            name = (group.part or shot.name) + PurePosixPath(shot.capture.path).suffix
            if objection and (reason := objection(name)):
                self._sorter.drop([shot], reason)
                objected = True
        return objected

    def _ask_each_camera(self, wait_s: float) -> bool:
        """In turns, so that all of them expose at the same time."""
        began, came, asked = time.monotonic(), False, False
        for number, camera in enumerate(self._cameras):
            taken = sum(shot.camera == number for shot in self._sorter.held)
            start = self._after and self._after + taken * (self._config.step_s or 0)
            # A picture too many is of the next part, which shows that this one has lost a tile.
            wants_more = self._has_files or (camera.is_pulsed and self._after is None)
            if (taken >= self._sorter.shots_each and not wants_more) or (start or 0) > began:
                continue
            with self._naming(number):
                capture, asked = camera.grab(wait_s, start), True
            if capture:
                self._hold(capture, number)
                came = True
        if not asked:
            time.sleep(_TURN_S)
        if not came:
            self._idle_s += time.monotonic() - began
        return came

    def _hold(self, capture: Capture, camera: int) -> None:
        name = os.path.splitext(capture.path)[0]
        readings = {
            naming: reading
            for naming in self._sorter.namings
            if (reading := naming.read(name, camera))
        }
        key = pixels_key(capture.frame) if capture.frame and self._has_files else None
        made = capture.modified or self._idle_s
        shot = Shot(capture, camera, name, readings, key, time.monotonic(), made)
        self._sorter.add(shot, triggered=self._after is not None)
        for old in self._sorter.held[: -_PARTS_IN_MEMORY * self._count] if self._has_files else ():
            old.capture = replace(old.capture, frame=None)

    def _discard(self, shot: Shot, reason: str) -> None:
        self._cameras[shot.camera].reject(shot.capture, reason)

    def _capture(self, group: Group) -> Capture:
        for shot in group.shots:
            if not (shot.capture.frame or shot.capture.fault):
                shot.capture = self._cameras[shot.camera].read_again(shot.capture)
        placed = self._placed(group)
        captures = [placed[index] for index in sorted(placed)]
        source = PurePosixPath(group.part).name or captures[0].source
        faults = (
            f"{tile_name(self._config.grid, index)}: {capture.fault}"
            for index, capture in placed.items()
            if capture.fault
        )
        fault = self._missing(group, placed) or next(faults, None)
        frames = tuple(capture.frame for capture in captures if capture.frame)
        keys = [key for capture in captures for key in capture.keys]
        return Capture(
            source,
            None,
            fault,
            next(iter(keys), None),
            path=group.part or captures[0].path,
            tiles=None if fault else Tiles(self._config.grid, frames, source),
            more_keys=tuple(keys[1:]),
        )

    def _placed(self, group: Group) -> dict[int, Capture]:
        """By their places in the grid, row by row."""
        rows, cols = self._config.grid
        placed = {}
        for number in range(len(self._cameras)):
            own = [shot for shot in group.shots if shot.camera == number]
            own.sort(key=group.place if group.naming else lambda shot: natural_order(shot.name))
            for turn, shot in zip(
                range(number, self._count, len(self._cameras)), own, strict=False
            ):
                by_columns = self._config.order == "columns"
                placed[turn % rows * cols + turn // rows if by_columns else turn] = shot.capture
        return placed

    def _missing(self, group: Group, placed: dict[int, Capture]) -> str:
        grid = self._config.grid
        if len(placed) == self._count:
            return ""
        frames = [capture.frame for _, capture in sorted(placed.items()) if capture.frame]
        one_folder = self._has_files and len(self._cameras) == 1
        if one_folder and self._config.order == "rows" and len(frames) == len(placed):
            words = missing_tiles(grid, frames, by_content=False)
        else:
            names = [tile_name(grid, index) for index in range(self._count) if index not in placed]
            words = f"{listed(names)} {'is' if len(names) == 1 else 'are'} missing"
        if self._has_files and self._sorter.doubts_the_names:
            words += "; if all are there, say how they are named with tiles.names"
        return words

    @contextmanager
    def _naming(self, number: int) -> Iterator[None]:
        try:
            yield
        except CameraError as error:
            if len(self._cameras) == 1:
                raise
            raise CameraError(f"camera {number + 1} of {len(self._cameras)}: {error}") from error
