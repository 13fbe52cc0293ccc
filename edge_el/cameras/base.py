"""What the station asks of every camera."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from edge_el.errors import EdgeElError
from edge_el.frame import Frame
from edge_el.stitching.tiles import Tiles

# Whether the journal holds a capture's key. Called from the thread that calls `open` and `grab`.
Seen = Callable[[str], bool]
# Stores the keys of a file that gets no result, so that they are seen from then on.
Remember = Callable[[Sequence[str]], None]
# Why the file with this path cannot be the awaited part's, if it cannot.
Objection = Callable[[str], str | None]

REMEMBERED = 256  # of the latest files, pictures or parts
_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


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
    more_keys: tuple[str, ...] = ()  # of the part's other tiles, and of its pixels
    modified: float | None = None  # a file's own time, in seconds

    @property
    def keys(self) -> list[str]:
        return [key for key in (self.key, self.content_key, *self.more_keys) if key]


class Camera(ABC):
    """Used from one thread at a time. The defaults suit a camera that has no files."""

    has_files = False
    is_pulsed = False  # it exposes at a pulse on its own line, whether or not it is asked to

    @abstractmethod
    def open(self) -> None:
        """Connect, unless connected. Raises CameraError, or ConfigError if no retry can help."""

    @abstractmethod
    def grab(
        self, timeout: float, after: float | None = None, objection: Objection | None = None
    ) -> Capture | None:
        """Wait up to `timeout` seconds for a picture; None means that nothing arrived yet.

        `after` is a trigger's `time.monotonic()`: the picture is then exposed after that moment,
        or its file arrived after it. Earlier files wait for a call without `after`, which takes
        the next picture whenever it was made. A file that meets an `objection` is counted as lost.

        Work carries over between calls with the same `after`, so a long exposure or a burst can
        be awaited in short slices. A broken camera closes itself and raises CameraError; the
        next `open` or `grab` connects again.
        """

    @abstractmethod
    def close(self) -> None:
        """Release the device; never raises. A file whose key was not stored is offered again."""

    def give_up(self) -> None:
        """The trigger has had its answer without this camera's picture."""
        self.close()

    @property
    def missing(self) -> str:
        """What the part in hand still lacks, in words."""
        return ""

    @property
    def queue_length(self) -> int:
        """Files that wait for their turn."""
        return 0

    @property
    def lost(self) -> int:
        """Files that were seen and will never have a verdict."""
        return 0

    def look_ahead(self) -> None:
        """Take note of the files in the queue, so that one that is overwritten there is missed."""
        return

    def drop_earlier(self, moment: float) -> None:
        """Give up the files begun before `moment`, for which no trigger can come any more."""
        return

    def reject(self, capture: Capture, reason: str) -> None:
        """What `grab` gave will get no verdict."""
        return

    def read_again(self, capture: Capture) -> Capture:
        """What `grab` gave, after its frame was let go."""
        return capture


def keep_latest(latest: dict[_Key, _Value], key: _Key, value: _Value) -> None:
    latest.pop(key, None)
    latest[key] = value
    if len(latest) > REMEMBERED:
        del latest[next(iter(latest))]
