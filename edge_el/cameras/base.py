"""What the station asks of every camera."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from edge_el.errors import EdgeElError
from edge_el.frame import Frame
from edge_el.stitching.tiles import Tiles

# Whether the journal holds a capture's key. Called from the thread that calls `open` and `grab`.
Seen = Callable[[str], bool]
# Stores the keys of a file that gets no result, so that they are seen from then on.
Remember = Callable[[Sequence[str]], None]


class CameraError(EdgeElError):
    """The camera is missing, hung or set up wrongly. It may work on a later try."""


@dataclass(frozen=True, eq=False)
class Capture:
    """One part's picture, or why there is none although the camera works."""

    source: str  # a file's name, or the camera's
    frame: Frame | None  # None if, and only if, there is a `fault` or there are `tiles`
    fault: str | None = None  # an unreadable file or a torn frame: an `error` result for `source`
    # Names a stored picture across restarts (short, ASCII); None from a live camera. Commit it
    # together with the result, and keep it for as long as the file may stay in the folder.
    key: str | None = None
    content_key: str | None = None  # a second key, which survives renaming and touching the file
    path: str = ""  # of a file, from the watched folder down
    tiles: Tiles | None = None  # to be joined into the frame
    more_keys: tuple[str, ...] = ()  # of the part's other tiles

    @property
    def keys(self) -> list[str]:
        return [key for key in (self.key, self.content_key, *self.more_keys) if key]


class Camera(Protocol):
    """Used from one thread at a time."""

    def open(self) -> None:
        """Connect, unless connected. Raises CameraError, or ConfigError if no retry can help."""

    def grab(self, timeout: float, after: float | None = None) -> Capture | None:
        """Wait up to `timeout` seconds for a picture; None means that nothing arrived yet.

        `after` is a trigger's `time.monotonic()`: the picture is then exposed after that moment,
        or its file arrived after it. Earlier files wait for a call without `after`, which takes
        the next picture whenever it was made.

        Work carries over between calls with the same `after`, so a long exposure or a burst can
        be awaited in short slices. A broken camera closes itself and raises CameraError; the
        next `open` or `grab` connects again.
        """

    def close(self) -> None:
        """Release the device; never raises. A file whose key was not stored is offered again."""
