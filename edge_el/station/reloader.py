"""New settings, loaded beside the running ones and put in their place between two parts."""

from __future__ import annotations

import ctypes
import gc
import logging
import threading
import weakref
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from edge_el.archive.state_dir import state_dir
from edge_el.config import Config
from edge_el.errors import ConfigError, EdgeElError
from edge_el.files.text import printable
from edge_el.station.assembly import camera_config
from edge_el.station.settings import (
    RELOADING,
    Fingerprint,
    Settings,
    advice_on,
    differences,
    fingerprint_of,
    load_station_file,
    needs_restart,
    save_running,
)

_LOOK_EVERY_S = 1.0
log = logging.getLogger(__name__)


class Reloader:
    """Its `step` has a thread of its own, as a model can take minutes to load."""

    def __init__(
        self,
        path: Path | None,
        settings: Settings,
        record_change: Callable[[str, Mapping[str, str]], None],
    ) -> None:
        self.settings = settings  # read once for each part
        self.problem: str | None = None
        self.reloads = 0
        self._path, self._record_change = path, record_change
        self._asked = threading.Event()
        self._read: tuple[object, Config | EdgeElError] | None = None  # by the file's status
        self._refused: tuple[Fingerprint, str] | None = None  # a valid file that would not load
        record_change("", dict(settings.records.values()))
        self._is_noted = False  # for `doctor`
        self._note_running()
        self._retired: list[weakref.ref[Settings]] = []

    def ask(self) -> None:
        self._asked.set()

    def step(self) -> None:
        asked = self._asked.wait(_LOOK_EVERY_S)
        self._free_retired()
        if self._path is None:
            return
        if asked:
            self._asked.clear()
            self._read = self._refused = None
            running = self.settings
            save_running(state_dir(running.config), running.fingerprint | {RELOADING: ""})
            self._is_noted = False
        try:
            self._look_at(self._path, asked)
        except Exception as error:  # the next SIGHUP must still find this thread alive
            self._report(_refusal(error), asked)
        self._note_running()

    def _look_at(self, path: Path, asked: bool) -> None:
        config = self._config_in_file(path)
        if isinstance(config, EdgeElError):
            self._report(_refusal(config), asked)
            return
        in_file = fingerprint_of(config)
        if asked:
            try:
                self._reload(config)
            except Exception as error:  # engines raise anything; the line must run on
                self._refused = in_file, _refusal(error)
        if self._refused and self._refused[0] == in_file:
            self._report(self._refused[1], asked)
        else:
            self._report(advice_on(differences(self.settings.fingerprint, in_file)), asked)

    def _config_in_file(self, path: Path) -> Config | EdgeElError:
        try:
            status = path.stat()
            version: object = (status.st_ino, status.st_ctime_ns, status.st_size)
        except OSError:
            version = None
        if self._read is None or self._read[0] != version:
            try:
                config = load_station_file(path)
                # An empty file, as a failed copy leaves, must not bring in the default recipe.
                camera_config(config)
                state_dir(config)
                self._read = version, config
            except EdgeElError as error:
                self._read = version, error
        return self._read[1]

    def _reload(self, in_file: Config) -> None:
        old = self.settings
        if in_file.mode != old.config.mode:
            raise ConfigError("mode has changed, which needs a restart")
        kept = {key: value for key, value in old.config if needs_restart(key)}
        self._retired.append(weakref.ref(old))
        new = Settings(in_file.model_copy(update=kept))
        new.inspector.warm_up()
        changed = ", ".join(differences(old.fingerprint, new.fingerprint))
        what = f"reloaded, with changes in {changed}" if changed else "reloaded, with no change"
        self._record_change(what, dict(new.records.values()))
        self.settings = new
        self.reloads += 1
        log.info("config: %s", printable(what))

    def _note_running(self) -> None:
        running = self.settings
        if not self._is_noted:
            self._is_noted = save_running(state_dir(running.config), running.fingerprint)

    def _free_retired(self) -> None:
        """Once no part needs them. Python would wait long to collect a few large objects."""
        in_use = [one for one in self._retired if one() not in (None, self.settings)]
        if len(in_use) < len(self._retired):
            gc.collect()
            with suppress(OSError, AttributeError):  # only glibc has it, and needs it
                ctypes.CDLL(None).malloc_trim(0)
        self._retired = in_use

    def _report(self, problem: str | None, even_if_known: bool) -> None:
        if problem and (even_if_known or problem != self.problem):
            log.warning("config: %s", printable(problem))
        self.problem = problem


def _refusal(error: Exception) -> str:
    cause = "; ".join(str(error).splitlines()) if isinstance(error, EdgeElError) else repr(error)
    return f"the station file cannot be used, so the earlier settings run on: {cause}"
