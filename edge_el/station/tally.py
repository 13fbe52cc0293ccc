"""What health and metrics tell of the results since the start."""

from __future__ import annotations

import threading
from collections import Counter

from edge_el.archive.answered import Answered
from edge_el.station.settings import Settings


class Tally:
    def __init__(self) -> None:
        self.faintest_crack: float | None = (
            None  # of the last part that had one: its worst module's
        )
        self._lock = threading.Lock()
        self._counts: Counter[tuple[str | None, str | None]] = Counter()

    def add(self, part: Answered) -> None:
        if cracks := [one.faintest_crack for one in part.results if one.faintest_crack is not None]:
            self.faintest_crack = round(max(cracks), 3)
        if part.reference:
            return
        with self._lock:
            self._counts.update(
                (result.product, result.grade) for result in part.results if result.grade
            )

    def grades(self, settings: Settings) -> list[dict[str, str | int | None]]:
        """A grade that no module has had yet is listed with 0, so that a chart sees its first."""
        products: list[str | None] = [*settings.config.products] or [None]
        counts: dict[tuple[str | None, str | None], int] = {
            (product, grade): 0 for product in products for grade in settings.grades(product)
        }
        with self._lock:
            counts |= self._counts
        return [
            {"product": product, "grade": grade, "modules": count}
            for (product, grade), count in counts.items()
        ]
