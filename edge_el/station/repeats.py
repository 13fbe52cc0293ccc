"""Refuses a picture that an earlier part had. Two exposures always differ in their noise."""

from __future__ import annotations

from dataclasses import replace

from edge_el.cameras import Capture, Seen
from edge_el.cameras.base import keep_latest
from edge_el.cameras.fingerprint import pixels_key
from edge_el.config import Config


class Repeats:
    def __init__(self, config: Config, seen: Seen) -> None:
        """`seen` asks the journal, which keeps the keys of parts that the line has announced."""
        self._seen = seen
        self._checks = not config.trigger.allow_repeats
        self._is_announced = config.trigger.kind not in ("free", "interval")
        # Where no part is announced, someone may show a saved part again on purpose.
        self._may_replay = not self._is_announced and all(c.replays for c in config.all_cameras)
        self._latest: dict[str, frozenset[str]] = {}  # for each picture, all of its part's

    def checked(self, capture: Capture) -> Capture:
        """With a fault in place of its pictures if one is old, and else with their keys."""
        tiles = capture.tiles
        if not self._checks or (self._may_replay and not tiles):
            return capture
        frames = tiles.frames if tiles else filter(None, [capture.frame])
        keys = {index: key for index, frame in enumerate(frames) if (key := pixels_key(frame))}
        own = frozenset(keys.values())
        for index, key in keys.items():
            if self._is_old(key) and not (self._may_replay and self._latest[key] == own):
                fault = (
                    f"{tiles.name(index) if tiles else 'the frame'} is stale: it is the very"
                    " picture that an earlier part had; check that its camera is triggered"
                )
                return replace(capture, frame=None, tiles=None, fault=fault)
        if self._is_announced:
            return replace(capture, more_keys=(*capture.more_keys, *own))
        for key in own:
            keep_latest(self._latest, key, own)
        return capture

    def _is_old(self, key: str) -> bool:
        return self._seen(key) if self._is_announced else key in self._latest
