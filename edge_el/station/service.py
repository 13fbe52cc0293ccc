"""The running station: its start, the loop that watches over its threads, and its stop."""

from __future__ import annotations

import logging
import math
import queue
import shutil
import signal
import time
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from edge_el.archive.journal import Journal
from edge_el.archive.kept_frames import RESERVE_BYTES, KeptFrames
from edge_el.archive.state_dir import STATUS_URL, state_dir
from edge_el.config import Config
from edge_el.errors import ConfigError
from edge_el.files.text import printable
from edge_el.outputs.base import Output, State
from edge_el.outputs.scanner import Scanner
from edge_el.products.choice import product_named
from edge_el.station.announcer import Announcer
from edge_el.station.assembly import camera_config, make_outputs, scanner_config, station_camera
from edge_el.station.capture import CaptureStage
from edge_el.station.drift import DriftWatch
from edge_el.station.file_owners import REMEMBERED_IDS, FileOwners
from edge_el.station.history import History
from edge_el.station.judge import JudgeStage
from edge_el.station.parts import MAX_PART_ID, Parts
from edge_el.station.reference_parts import ReferenceParts
from edge_el.station.reloader import Reloader
from edge_el.station.repeats import Repeats
from edge_el.station.review_desk import ReviewDesk
from edge_el.station.scans import Scans
from edge_el.station.settings import Settings
from edge_el.station.status_server import check_tls, serve_status
from edge_el.station.supervision import Worker, notify_systemd
from edge_el.station.tally import Tally

_TICK_S = 0.25
_CAMERA_S = 10.0  # a driver call that takes longer puts the station in state `fault`
_FINISH_S = 5.0  # for the parts in hand when the station is told to stop
log = logging.getLogger(__name__)


class Station:
    """Make it while holding `state_dir.owned`. Raises ConfigError, ModelError or DataError."""

    def __init__(self, config: Config, path: Path | None = None) -> None:
        """`path` is the file that `config` came from, and that a reload reads."""
        self._config, self._folder = config, state_dir(config)
        self._began, self._version = time.monotonic(), version("edge-el")
        self._disk_free = shutil.disk_usage(self._folder).free
        self._parts = parts = Parts(config.trigger.deadline_s)
        source = camera_config(config)
        scanner = scanner_config(config)
        check_tls(config.status)
        settings = Settings(config)
        recipe = settings.records[None]
        self._journal = Journal(self._folder, config.journal, recipe, config.mqtt is not None)
        self._reloader = Reloader(path, settings, self._journal.record_change)
        camera = station_camera(config, self._has_seen, self._journal.remember)
        self._needs_part_id = config.matches_part_ids
        triggered = config.trigger.kind != "free"
        earlier_ids = self._journal.latest_part_ids(
            REMEMBERED_IDS if triggered and source.kind == "folder" else 0
        )
        self._owners = FileOwners(self._needs_part_id, earlier_ids)
        self._outputs = outputs = make_outputs(config, self, self._journal)
        self._scans = Scans(scanner.expires_s if scanner else 0)
        self._needs_scan = bool(scanner and scanner.required)
        self._links: list[Output] = [*outputs, Scanner(scanner, self)] if scanner else outputs
        parts.overlap = not any(output.holds_one_verdict for output in outputs)
        parts.on_change = self._wake_outputs
        rest_s = max((output.rest_s for output in outputs), default=0)
        repeats = Repeats(config, self._has_seen)
        self._capture = CaptureStage(camera, parts, self._owners, repeats, triggered, rest_s)
        self._history = History(self._folder)
        self._frames = KeptFrames(self._folder, config.journal, config.review)
        self._drift = DriftWatch(self._folder, lambda product: self._settings().scorer(product))
        self._tally = Tally()
        self._references = references = ReferenceParts(config.reference_parts, self._folder)
        listeners = (
            references.add,
            self._tally.add,
            self._history.add,
            self._frames.offer,
            self._drift.offer,
        )
        announcer = Announcer(
            parts,
            self._journal,
            outputs,
            listeners,
            self._settings,
            references,
            config.journal.required,
        )
        steps = {
            "camera": self._capture.step,
            "inspection": JudgeStage(self._settings, parts, self._folder).step,
            "announcer": announcer.step,
            "journal": self._journal.step,
            "frame keeper": self._frames.step,
            "drift watch": self._drift.step,
        }
        self._workers = {name: Worker(name, step) for name, step in steps.items()}
        # Not among the watched workers: a slow model or file must not have the line restarted.
        self._reloading = Worker("reloader", self._reloader.step)

    @property
    def state(self) -> State:
        state = self._parts.state
        unrecorded = self._journal.problem and self._config.journal.required
        broken = self._camera_problem() or unrecorded
        return "fault" if broken and state in ("ready", "busy") else state

    @property
    def trigger_count(self) -> int:
        return self._parts.trigger_count

    @property
    def products(self) -> list[str]:
        return list(self._settings().config.products)

    def scanned(self, code: str) -> None:
        self._scans.offer(code)
        if self._config.trigger.kind == "scanner":
            self.trigger(code)

    def trigger(
        self,
        part_id: str = "",
        fault: str | None = None,
        product: str = "",
        notes: Mapping[str, str] | None = None,
    ) -> None:
        scan = self._scans.take()  # even beside the trigger's own id, or the next part would get it
        part_id = part_id or scan
        if self._needs_scan and not part_id:
            fault = fault or "no barcode was read for this part, or its scan has expired"
        try:
            product = product and product_named(self._settings().config, product)
        except ConfigError as error:
            fault = fault or str(error)
        if self._needs_part_id and not part_id:
            fault = fault or "the trigger has no part id, which camera.match_part_id needs"
        self._owners.note_trigger(part_id[:MAX_PART_ID])
        self._parts.trigger(part_id, fault, product, notes)

    def health(self) -> dict[str, Any]:
        journal, outputs, settings = self._journal, self._outputs, self._settings()
        problems = {
            "camera": self._camera_problem(),
            "journal": journal.problem or journal.damage,
            "disk": self._disk_free < RESERVE_BYTES
            and f"{self._folder} is nearly full; free space",
            "config": self._reloader.problem,
            "archive": self._frames.problem,
            "drift": self._drift.problem,
            "reference": self._references.problem,
            **{link.name: link.problem for link in self._links},
        }
        return {
            "schema": 1,
            "station": self._config.station,
            "model": settings.inspector.model_checksum,
            "recipe": settings.records[None][0],
            "licences": settings.licences,
            "version": self._version,
            "state": self.state,
            "problems": {name: problem for name, problem in problems.items() if problem},
            "uptime_s": round(time.monotonic() - self._began),
            "sequence": journal.sequence,
            "parts": dict(self._history.counts),
            "grades": self._tally.grades(settings),
            "faintest_crack": self._tally.faintest_crack,
            "reference_parts": self._references.listed(),
            "reloads": self._reloader.reloads,
            "drift": self._drift.ratios,
            "answer_s": round(self._history.seconds, 3),
            "files_waiting": self._capture.files_waiting,
            "mqtt_backlog": journal.number - journal.sent if self._config.mqtt else 0,
            "undelivered": {output.name: output.undelivered for output in outputs},
            "dropped": {
                "triggers": self._parts.dropped,
                "files": self._capture.files_lost,
                "results": journal.lost,
                "frames": self._frames.skipped,
                **({"scans": self._scans.unused} if self._config.scanner else {}),
            },
            "disk_free_mb": self._disk_free // 1_000_000,
        }

    def run(self, signals: queue.SimpleQueue[int]) -> bool:
        """Work until a signal other than SIGHUP, which reloads, is put in `signals`.

        False means that a thread hung or crashed.
        A thread may be left inside a driver, so the caller ends the process without waiting.
        """
        desk = ReviewDesk(
            self._config,
            self.health,
            self._parts.is_judging,
            self._journal,
            self._history,
            self._frames,
            self._drift,
        )
        server = serve_status(self._config.status, desk)
        url_file = self._folder / STATUS_URL
        fault = None
        try:
            self._start()
            with suppress(OSError):
                url_file.write_text(f"{server.url}\n") if server else url_file.unlink()
            page = f"; status page at {server.url}" if server else ""
            log.info("station %s is ready%s", self._config.station, page)
            notify_systemd("READY=1")
            fault = self._watch(signals, page)
        finally:
            self._stop(fault)
            if server:
                server.close()
            with suppress(OSError):
                url_file.unlink()
        return not fault

    def _start(self) -> None:
        for worker in self._workers.values():
            worker.start()
        for link in self._links:
            link.start()
        self._settings().inspector.warm_up()
        self._reloading.start()
        self._capture.tried.wait(_CAMERA_S)
        if self._capture.config_error:
            raise self._capture.config_error
        for link in self._links:
            if link.name != "mqtt":  # the others drop what comes before they are open
                link.tried.wait(5)
        self._parts.set_phase("ready")

    def _watch(self, signals: queue.SimpleQueue[int], page: str) -> str | None:
        """Feeds systemd's watchdog for as long as every thread makes progress."""
        trigger = self._config.trigger
        next_trigger = time.monotonic() if trigger.kind == "interval" else math.inf
        status = None
        while True:
            with suppress(queue.Empty):
                wait_s = min(max(next_trigger - time.monotonic(), 0), _TICK_S)
                if signals.get(timeout=wait_s) != signal.SIGHUP:
                    return None
                self._reloader.ask()
            for worker in self._workers.values():
                if fault := worker.fault(self._config.stall_s):
                    return fault
            notify_systemd("WATCHDOG=1")
            if (late := time.monotonic() - next_trigger) >= 0:
                next_trigger += (late // trigger.interval_s + 1) * trigger.interval_s
                # Nobody waits for an answer to a tick that is skipped.
                if self.state != "busy" and (self._scans.waiting or not self._needs_scan):
                    self.trigger()
            with suppress(OSError):
                self._disk_free = shutil.disk_usage(self._folder).free
            self._references.save()
            problems = [f"{name}: {text}" for name, text in self.health()["problems"].items()]
            previous, status = status, printable("; ".join(problems) or "working") + page
            if status != previous:
                notify_systemd(f"STATUS={status}")
                self._wake_outputs()

    def _stop(self, fault: str | None) -> None:
        notify_systemd("STOPPING=1")
        parts, workers = self._parts, self._workers
        parts.set_phase("stopping")
        self._reloading.stop()
        if fault:
            log.error("%s; exiting to be restarted", fault)
            parts.fail_all(fault)
        if not parts.wait_until_answered(_FINISH_S):
            # An untriggered file is simply taken again at the next start.
            parts.fail_all("the station was stopped", only_triggered=True)
            parts.wait_until_answered(1)
        for name in ("camera", "inspection", "announcer", "frame keeper", "drift watch"):
            workers[name].stop()
        workers["announcer"].ended(1)
        for link in self._links:
            link.stop()
        for link in self._links:
            link.join(2.5)
        workers["journal"].stop()
        ended = {name: worker.ended(1.5) for name, worker in workers.items()}
        for name, close in (
            ("journal", self._journal.close),
            ("frame keeper", self._frames.close),
            ("camera", self._capture.close),
        ):
            if ended[name]:
                close()
        log.info("station %s has stopped", self._config.station)

    def _settings(self) -> Settings:
        return self._reloader.settings

    def _camera_problem(self) -> str | None:
        if self._workers["camera"].silent_s > _CAMERA_S:
            return "its driver does not answer; check the cable and the power, or the network share"
        return self._capture.problem

    def _has_seen(self, key: str) -> bool:
        return self._parts.has_key(key) or self._journal.has_key(key)

    def _wake_outputs(self) -> None:
        for output in self._outputs:
            output.wake()
