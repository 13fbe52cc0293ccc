"""Several cameras, or several shots, as one camera whose capture is all of a part's tiles."""

from __future__ import annotations

import math
import re
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import PurePosixPath

import numpy as np

from edge_el.cameras.base import Camera, CameraError, Capture
from edge_el.cameras.folder import FolderCamera
from edge_el.config.tiles import TilesConfig
from edge_el.files.picture_folders import natural_order
from edge_el.frame import Frame, sample
from edge_el.stitching.tile_files import missing_tiles
from edge_el.stitching.tiles import Tiles, tile_name

_TURN_S = 0.02  # for each camera, while several are awaited
_UNFINISHED_PARTS = 3  # whose files may come mixed
_REMEMBERED_PARTS = 8
# The end of a file's name that tells the tile: `_3`, `-tile03`, `_cam2`, `_r1c2`, `_1_2`.
_TILE_NUMBER = re.compile(
    r"(r(ow)?_?\d{1,2}[-_ ]?c(ol)?_?\d{1,2}|(?<![a-z\d])\d{1,2}[-_x]\d{1,2}|\d+)$", re.IGNORECASE
)


@dataclass
class _Part:
    shots: list[list[Capture]]  # of each camera
    latest: float = field(default_factory=time.monotonic)


class TileCamera:
    def __init__(self, cameras: Sequence[Camera], config: TilesConfig) -> None:
        # The station's say on whether a file belongs to the part that it waits for.
        self.objection: Callable[[Capture], str | None] = lambda capture: None
        self.folders = [camera for camera in cameras if isinstance(camera, FolderCamera)]
        self._cameras, self._config = cameras, config
        self._count = math.prod(config.grid)
        self._shots = self._count // len(cameras)
        self._after: float | None = None
        self._parts: dict[str, _Part] = {}  # by the name that their files share
        self._earlier: deque[set[int]] = deque(maxlen=_REMEMBERED_PARTS)

    @property
    def missing(self) -> str:
        """What the part in hand still lacks."""
        return next(map(self._missing, self._parts.values()), "")

    def open(self) -> None:
        for number, camera in enumerate(self._cameras):
            with self._naming(number):
                camera.open()

    def close(self) -> None:
        self._parts.clear()
        for camera in self._cameras:
            camera.close()

    def grab(self, timeout: float, after: float | None = None) -> Capture | None:
        if after != self._after:
            self._after, self._parts = after, {}
        deadline = time.monotonic() + timeout
        while True:
            came = self._ask_each_camera()
            for name, part in self._parts.items():
                if self._is_over(part, idle=not came):
                    return self._capture(name, self._parts.pop(name))
            if time.monotonic() >= deadline:
                return None

    def _ask_each_camera(self) -> bool:
        """In turns, so that all of them expose at the same time."""
        came, asked = False, False
        for number, camera in enumerate(self._cameras):
            taken = len(self._parts[""].shots[number]) if "" in self._parts else 0
            start = self._after and self._after + taken * (self._config.step_s or 0)
            if taken == self._shots or (start and start > time.monotonic()):
                continue
            with self._naming(number):
                capture, asked = camera.grab(_TURN_S, start), True
            if capture is None:
                continue
            if isinstance(camera, FolderCamera) and (reason := self.objection(capture)):
                camera.reject(capture, reason)
                continue
            is_mixed = len(self.folders) == 1 and self._after is None
            name = _shared_name(capture.path) if is_mixed else ""
            part = self._parts.setdefault(name, _Part([[] for _ in self._cameras]))
            part.shots[number].append(capture)
            part.latest, came = time.monotonic(), True
        if not asked:
            time.sleep(_TURN_S)
        return came

    def _is_over(self, part: _Part, idle: bool) -> bool:
        if sum(map(len, part.shots)) == self._count or len(self._parts) > _UNFINISHED_PARTS:
            return True
        is_late = time.monotonic() > part.latest + self._config.wait_s
        queued = len(self.folders) == 1 and self.folders[0].queue_length
        return self._after is None and is_late and idle and not queued

    def _capture(self, name: str, part: _Part) -> Capture:
        placed = self._placed(part)
        captures = [placed[index] for index in sorted(placed)]
        path = name.rstrip("-_ /") if name.strip("-_ /") else ""
        source = PurePosixPath(path).name or captures[0].source
        frames = tuple(capture.frame for capture in captures if capture.frame)
        faults = (
            f"{tile_name(self._config.grid, index)}: {capture.fault}"
            for index, capture in placed.items()
            if capture.fault
        )
        fault = self._missing(part) or next(faults, None)
        tiles = None if fault else Tiles(self._config.grid, frames, source)
        fault = fault or (self._stale(tiles) if tiles else None)
        keys = [key for capture in captures for key in capture.keys]
        return Capture(
            source,
            None,
            fault,
            next(iter(keys), None),
            path=path or captures[0].path,
            tiles=None if fault else tiles,
            more_keys=tuple(keys[1:]),
        )

    def _placed(self, part: _Part) -> dict[int, Capture]:
        """By their places in the grid, row by row."""
        rows, cols = self._config.grid
        placed = {}
        for number, shots in enumerate(part.shots):
            if self.folders:
                shots = sorted(shots, key=lambda capture: natural_order(capture.path))
            for shot, capture in enumerate(shots):
                turn = shot * len(self._cameras) + number
                by_columns = self._config.order == "columns"
                placed[turn % rows * cols + turn // rows if by_columns else turn] = capture
        return placed

    def _missing(self, part: _Part) -> str:
        placed, grid = self._placed(part), self._config.grid
        if len(placed) == self._count:
            return ""
        frames = [capture.frame for _, capture in sorted(placed.items()) if capture.frame]
        if len(self.folders) == 1 and self._config.order == "rows" and len(frames) == len(placed):
            return missing_tiles(grid, frames, by_content=False)
        names = [tile_name(grid, index) for index in range(self._count) if index not in placed]
        listed = ", ".join(names[:4]) + (" and more" if len(names) > 4 else "")
        return f"{listed} {'is' if len(names) == 1 else 'are'} missing"

    def _stale(self, tiles: Tiles) -> str | None:
        """A new exposure differs from every earlier one in its noise."""
        checksums = [_checksum(frame) for frame in tiles.frames]
        earlier = set().union(*self._earlier)
        old = [index for index, one in enumerate(checksums) if one is not None and one in earlier]
        own = {one for one in checksums if one is not None}
        # Files may be offered again on purpose, but then all of one part's, and no others.
        if old and not (self.folders and own in self._earlier):
            return (
                f"{tiles.name(old[0])} is stale: it is the very picture that an earlier part had; "
                "check that its camera is triggered"
            )
        self._earlier.append(own)
        return None

    @contextmanager
    def _naming(self, number: int) -> Iterator[None]:
        try:
            yield
        except CameraError as error:
            if len(self._cameras) == 1:
                raise
            raise CameraError(f"camera {number + 1} of {len(self._cameras)}: {error}") from error


def _shared_name(path: str) -> str:
    """A file's path without its tile's number, which is the same for all of a part's tiles."""
    return _TILE_NUMBER.sub("", str(PurePosixPath(path).with_suffix("")))


def _checksum(frame: Frame) -> int | None:
    """None for a blank picture, which may well come twice."""
    if not np.ptp(sample(frame.pixels)):
        return None
    return zlib.crc32(np.ascontiguousarray(frame.pixels).data)
