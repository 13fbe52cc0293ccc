"""Parts with a known verdict, which the line runs now and then to check the station itself."""

from __future__ import annotations

import json
import logging
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timezone
from pathlib import Path, PurePosixPath
from typing import Any

from edge_el.archive.answered import Answered
from edge_el.archive.journal_file import utc_text
from edge_el.archive.records import local_time, read_moment
from edge_el.config.reference_parts import ReferencePartConfig
from edge_el.files.text import printable
from edge_el.inference.bundle import replace_file
from edge_el.products.choice import fits_any

_FILE = "reference_parts.v1.json"  # by name: the last run
_RUN_KEYS = ("verdict", "part_id", "sequence", "time")
log = logging.getLogger(__name__)


class ReferenceParts:
    """A wrong or overdue one is a problem in health. It changes no verdict."""

    def __init__(self, parts: Mapping[str, ReferencePartConfig], state_dir: Path) -> None:
        self._parts, self._path = parts, state_dir / _FILE
        self._runs = self._saved = _read_runs(self._path)  # replaced whole, never changed
        self._saving = threading.Lock()

    def check(self, part: Answered) -> dict[str, Any] | None:
        """A result's `reference`, if it is of one. Without an id, the file's name counts."""
        file = PurePosixPath(part.results[0].source)
        is_named_by_file = part.part_id == "" or PurePosixPath(part.part_id).name == file.name
        ids = {part.part_id, *((file.name, file.stem) if is_named_by_file else ())} - {""}
        for name, known in self._parts.items():
            if any(fits_any(one, known.part_ids) for one in ids):
                return {"name": name, "expected": known.expect, "ok": part.verdict == known.expect}
        return None

    def add(self, part: Answered) -> None:
        if part.reference:
            name = part.reference["name"]
            self._runs = self._runs | {name: {key: getattr(part, key) for key in _RUN_KEYS}}
            if not part.reference["ok"]:
                log.warning("reference: %s", printable(_in_words(self._status(name))))
            self.save()

    def save(self) -> None:
        """If there is anything new. Call it again and again, as the disk may be full for now."""
        with self._saving, suppress(OSError):
            if (runs := self._runs) is not self._saved:
                replace_file(self._path, json.dumps(runs).encode())
                self._saved = runs

    def listed(self) -> list[dict[str, Any]]:
        return [self._status(name) for name in self._parts]

    @property
    def problem(self) -> str | None:
        return "; ".join(filter(None, map(_in_words, self.listed()))) or None

    def _status(self, name: str) -> dict[str, Any]:
        known, run = self._parts[name], self._runs.get(name)
        state, due = "ok", None
        if run is None:
            state = "overdue" if known.every_h else "unchecked"
        elif known.every_h:
            last, period_s = read_moment(run["time"]).timestamp(), known.every_h * 3600
            due = utc_text(datetime.fromtimestamp(last + period_s, timezone.utc))
            if abs(time.time() - last) > period_s:  # a clock that was set back proves nothing
                state = "overdue"
        if run and run["verdict"] != known.expect:
            state = "wrong"
        status = {"name": name, "expected": known.expect, "state": state, "due": due}
        return status | (run or dict.fromkeys(_RUN_KEYS))


def _in_words(status: Mapping[str, Any]) -> str:
    """They stay the same while the state lasts, and are empty if all is well."""
    name, when = f"the reference part {status['name']}", status["time"]
    if status["state"] == "wrong":
        return (
            f"{name} got {status['verdict'].upper()} at {local_time(when)}, and should get"
            f" {status['expected'].upper()}; check the station, and run it again"
        )
    if status["state"] == "overdue":
        last = f"it last ran at {local_time(when)}" if when else "it has not been run yet"
        return f"{name} is overdue ({last}); run it"
    return ""


def _read_runs(path: Path) -> dict[str, dict[str, Any]]:
    """Without a readable file, every part counts as not yet run."""
    with suppress(OSError, ValueError, TypeError, LookupError, AttributeError):
        runs = json.loads(path.read_bytes())
        for run in runs.values():
            read_moment(run["time"])
            run["verdict"] = run["verdict"].lower()
        return {name: {key: run[key] for key in _RUN_KEYS} for name, run in runs.items()}
    return {}
