"""Which waiting part each reviewer gets, so that two do not work on the same one."""

from __future__ import annotations

import time

from edge_el.archive.records import Readable, Record, Search
from edge_el.web.logins import User

WAITING = Search(review="waiting")
HOLD_S = 600  # after this, whoever has a part open is taken to have walked away


class HandOuts:
    """Each login holds one part at most. A hold is a courtesy: it never stops a review.

    Only the pacer's one thread calls this.
    """

    def __init__(self) -> None:
        self._held: dict[User, tuple[int, float]] = {}  # a result's number, and until when

    def next_for(self, user: User | None, records: Readable, before: int | None) -> Record | None:
        """The newest free part older than `before`, and after the oldest the newest.

        A part that someone else holds is given only if no other waits.
        """
        taken = self._held_by_others(user)
        enough = len(taken) + 1
        found = records.find(WAITING, before, enough)[0]
        if before and all(record["number"] in taken for record in found):
            found += records.find(WAITING, None, enough)[0]
        return min(found, key=lambda record: record["number"] in taken, default=None)

    def hold(self, user: User | None, record: Record) -> str | None:
        """Returns the name of someone else who has it open."""
        if user and not user.is_display:
            self._held[user] = (record["number"], time.monotonic() + HOLD_S)
        return self._held_by_others(user).get(record["number"])

    def let_go(self, user: User | None) -> None:
        if user:
            self._held.pop(user, None)

    def _held_by_others(self, user: User | None) -> dict[int, str]:
        self._held = {who: hold for who, hold in self._held.items() if hold[1] > time.monotonic()}
        return {number: who.name for who, (number, _) in self._held.items() if who != user}
