"""Sorts pictures into parts, though some are lost, late, doubled or out of order.

Names decide where they can. Where they cannot, as from live cameras or a tester that always saves
`el_1.png`, the trigger decides, or else the pauses between the pictures.
"""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from edge_el.cameras.base import Capture, keep_latest
from edge_el.cameras.tile_names import WHOLE_NAME, Naming, Reading, without_time

_SECOND_THOUGHTS_S = 0.5  # before a guess at the naming is first trusted
_ERRORS_TO_DOUBT = 4  # in a row, after which the line's naming may have changed
_SHORTEST_PAUSE_S = 1.0  # between two parts
_PAUSE_RATIO = 3  # a pause between parts is this much longer than one within a part


@dataclass(eq=False)
class Shot:
    capture: Capture
    camera: int
    name: str  # its path without the ending
    readings: dict[Naming, Reading]
    pixels_key: str | None
    came: float  # on the monotonic clock
    made: float  # in seconds, on any clock that all shots share


@dataclass(frozen=True)
class Group:
    """The shots of one part, which may be too few."""

    part: str  # empty if the names tell none
    shots: list[Shot]
    naming: Naming | None = None

    def place(self, shot: Shot) -> tuple[int, Any]:
        return shot.camera, shot.readings[self.naming].tile if self.naming else shot.name


@dataclass
class TileSorter:
    namings: Sequence[Naming]
    cameras: int
    shots_each: int
    wait_s: float
    discard: Callable[[Shot, str], None]  # of a shot that gets no verdict, with the reason
    held: list[Shot] = field(default_factory=list)  # in order of arrival

    def __post_init__(self) -> None:
        self._naming: Naming | None = None  # of the last whole part
        self._whole_parts: Counter[Naming | None] = Counter()
        self._errors_in_a_row = 0
        self._broken_off: deque[Group] = deque()
        # These three are of the latest parts.
        self._parts: dict[str, None] = {}
        self._unfinished: dict[
            tuple[Naming | None, str], list[tuple[int, Any]]
        ] = {}  # the places filled
        self._names: dict[str, str] = {}  # by `pixels_key`

    @property
    def doubts_the_names(self) -> bool:
        """No naming is known yet, or it has given more errors in a row than it ever gave parts."""
        enough = max(_ERRORS_TO_DOUBT, self._whole_parts[self._naming] + 1)
        return self._naming is None or self._errors_in_a_row >= enough

    def add(self, shot: Shot, triggered: bool) -> None:
        for earlier in self.held:
            if earlier.camera == shot.camera and _is_copy(shot, earlier):
                # If it is the same file, only its latest version can be read again.
                if earlier.capture.path != shot.capture.path:
                    return self.discard(shot, f"it is a copy of {earlier.capture.path}")
                self.drop([earlier], "it was saved again")
                break
        self.held.append(shot)
        group = self._group_of(shot)
        if twins := [one for one in group.shots[:-1] if group.place(one) == group.place(shot)]:
            if triggered:
                self.drop(twins, "a newer picture of its tile came")
            elif self.shots_each > 1:  # so the next part has begun, under the same name
                since = group.shots.index(twins[-1])
                end = since + _longest_pause(group.shots[since:])[1]
                self._break_off(replace(group, shots=group.shots[:end]))
        return None

    def whole_part(self, now: float, triggered: bool, idle: bool) -> Group | None:
        """It stays held until `end`. `idle` means that no camera has a picture to give."""
        if self._broken_off:  # it came earlier
            return None
        for naming in sorted(self.namings, key=lambda naming: naming.is_guess):
            for part, shots in self._by_part(naming).items():
                group = Group(part, self._first_of_each_camera(shots), naming)
                if not self.is_whole(group) or self._speaks_against(group):
                    continue
                is_settled = idle and now > group.shots[-1].came + _SECOND_THOUGHTS_S
                if self._is_new_guess(naming) and not is_settled:
                    return None
                if triggered or self._is_one_part(group, shots, now):
                    return group
        return self._since_the_trigger() if triggered else None

    def broken_part(self, now: float, idle: bool, most_held: int) -> Group | None:
        """Without a trigger: one that has ended with too few shots, and gets an `error`."""
        for shot in self.held if idle or len(self.held) > most_held else ():
            group = self._group_of(shot)
            if len(self.held) > most_held or now > group.shots[-1].came + self.wait_s:
                self._break_off(replace(group, shots=self._first_of_each_camera(group.shots)))
                break
            if now <= shot.came + self.wait_s:
                break
        return self._broken_off.popleft() if self._broken_off else None

    def in_hand(self) -> Group | None:
        return self._group_of(self.held[-1]) if self.held else None

    def is_whole(self, group: Group) -> bool:
        return len(group.shots) == self.cameras * self.shots_each

    def end(self, group: Group) -> None:
        self.held = [shot for shot in self.held if shot not in group.shots]
        keep_latest(self._parts, group.part, None)
        for shot in group.shots:
            if shot.pixels_key:
                keep_latest(self._names, shot.pixels_key, shot.name)
            for naming, (part, tile) in shot.readings.items():
                filled = self._unfinished.pop((naming, part), [])
                if part and not self.is_whole(group):
                    keep_latest(self._unfinished, (naming, part), [*filled, (shot.camera, tile)])
        if self.is_whole(group):
            self._naming, self._errors_in_a_row = group.naming or self._naming, 0
            self._whole_parts[group.naming] += 1
        else:
            self._errors_in_a_row += 1

    def end_trigger(self) -> None:
        """What is still held belongs to no later trigger."""
        errors = self._errors_in_a_row + bool(self.held)
        while group := self.in_hand():
            self.end(group)
            for shot in group.shots:
                self.discard(shot, "the other tiles of its part did not come with it")
        self._errors_in_a_row = errors

    def _by_part(self, naming: Naming) -> dict[str, list[Shot]]:
        parts: dict[str, list[Shot]] = {}
        for shot in self.held:
            if reading := shot.readings.get(naming):
                parts.setdefault(reading.part, []).append(shot)
        return parts

    def _group_of(self, shot: Shot) -> Group:
        """By the line's naming, or else by the one that finds it the most company."""
        groups = [
            Group(reading.part, self._by_part(naming)[reading.part], naming)
            for naming, reading in shot.readings.items()
        ]
        return max(
            [group for group in groups if not self._speaks_against(group)] or [Group("", [shot])],
            key=lambda group: (group.naming is self._naming, len(group.shots)),
        )

    def _first_of_each_camera(self, shots: Sequence[Shot]) -> list[Shot]:
        counts: Counter[int] = Counter()
        first = []
        for shot in shots:
            counts[shot.camera] += 1
            if counts[shot.camera] <= self.shots_each:
                first.append(shot)
        return first

    def _is_new_guess(self, naming: Naming | None) -> bool:
        return bool(naming and naming.is_guess and naming is not self._naming)

    def _speaks_against(self, guess: Group) -> bool:
        """A guess fails if the line's naming reads its names, or a like name does not fit."""
        others = [naming for naming in self.namings if naming is not guess.naming]
        like = (shot for shot in self.held if shot.name.startswith(guess.part))
        return self._is_new_guess(guess.naming) and (
            (not self.doubts_the_names and all(self._naming in s.readings for s in guess.shots))
            or any(guess.naming not in shot.readings for shot in like)
            or any(self._is_late(shot, others) for shot in guess.shots)
        )

    def _is_one_part(self, group: Group, same_name: Sequence[Shot], now: float) -> bool:
        """Under a name that parts share, a long pause followed by a short one parts two of them."""
        if group.part and self._parts and group.part not in self._parts:
            return True
        shots = sorted(group.shots, key=lambda shot: shot.made)
        longest, before = _longest_pause(shots)
        if longest < _SHORTEST_PAUSE_S:
            return True
        following = [shot for shot in same_name if shot not in shots]
        if any(shot.made - shots[-1].made < longest / _PAUSE_RATIO for shot in following):
            self._break_off(replace(group, shots=shots[:before]))
            return False
        waited = now - group.shots[-1].came > min(longest, self.wait_s) / _PAUSE_RATIO
        return waited or len({shot.camera for shot in following}) == self.cameras

    def _since_the_trigger(self) -> Group | None:
        """Whatever has come, unless the names show that it is of different parts."""
        fresh = [shot for shot in self.held if not self._is_late(shot, self.namings)]
        group = Group("", self._first_of_each_camera(fresh[::-1])[::-1])
        for naming in self.namings:
            if naming is not WHOLE_NAME or (naming is self._naming and not self.doubts_the_names):
                readings = [shot.readings.get(naming) for shot in group.shots]
                parts = {without_time(reading.part) for reading in readings if reading}
                if all(readings) and len(parts) > 1:
                    return None
        return group if self.is_whole(group) else None

    def _is_late(self, shot: Shot, namings: Container[Naming | None]) -> bool:
        """Whether, by one of these namings, a part was given up for lack of it."""
        return any(
            (shot.camera, tile) not in self._unfinished[naming, part]
            for naming, (part, tile) in shot.readings.items()
            if naming in namings and (naming, part) in self._unfinished
        )

    def _break_off(self, group: Group) -> None:
        """A part has one `error` at most, so what only trails an answered one gets none."""
        new = [shot for shot in group.shots if not self._was_answered(shot)]
        filled = self._unfinished.get((group.naming, group.part), [])
        fits_in = len(filled) + len(new) <= self.cameras * self.shots_each
        trails = fits_in and all(self._is_late(shot, [group.naming]) for shot in new)
        self.end(group)
        if trails:
            for shot in group.shots:
                self.discard(shot, "its part had been answered when it came")
        else:
            self._broken_off.append(group)

    def _was_answered(self, shot: Shot) -> bool:
        earlier = self._names.get(shot.pixels_key or "")
        return bool(earlier and shot.name.startswith(earlier))

    def drop(self, shots: Sequence[Shot], reason: str) -> None:
        for shot in shots:
            self.held.remove(shot)
            self.discard(shot, reason)


def _longest_pause(shots: Sequence[Shot]) -> tuple[float, int]:
    """Its seconds, and how many of the shots come before it."""
    pauses = (later.made - earlier.made for earlier, later in pairwise(shots))
    return max(((pause, count) for count, pause in enumerate(pauses, 1)), default=(0, 0))


def _is_copy(shot: Shot, earlier: Shot) -> bool:
    """Such as `M1_2 (1)` of `M1_2`. The same picture under another part's name is no copy."""
    same = shot.pixels_key is not None and shot.pixels_key == earlier.pixels_key
    return same and bool(earlier.name) and shot.name.startswith(earlier.name)
