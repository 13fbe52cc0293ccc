"""The checks behind `edge-el doctor`. None of them sends a verdict or writes to the journal."""

from __future__ import annotations

import http.client
import json
import os
import shutil
import ssl
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from edge_el.archive.journal_file import JOURNAL
from edge_el.archive.journal_queries import verify
from edge_el.archive.kept_frames import NOT_PASSED, PASSED, RESERVE_BYTES
from edge_el.archive.state_dir import STATUS_URL, is_owned, state_dir
from edge_el.checks.cells.classifier import model_for
from edge_el.checks.cells.reference import load_reference
from edge_el.config import Config
from edge_el.config.camera import FolderConfig
from edge_el.config.inspection import ModelConfig
from edge_el.doctor.board import Board
from edge_el.doctor.camera_checkup import camera_findings
from edge_el.doctor.finding import Finding
from edge_el.doctor.image_quality import quality_findings
from edge_el.errors import DataError, EdgeElError
from edge_el.files.picture_folders import is_ignored, is_image
from edge_el.frame import Frame
from edge_el.inference.bundle import load_bundle
from edge_el.inference.cell_model import TASK
from edge_el.inference.engine import engine_report
from edge_el.inspector import FullInspector
from edge_el.outputs import scanner
from edge_el.outputs.base import probe_output
from edge_el.stages.el import ElStages
from edge_el.station.assembly import scanner_config
from edge_el.station.settings import advice_on, differences, fingerprint_of, read_running
from edge_el.station.status_server import check_tls
from edge_el.web.accounts import Accounts, name_key


def check_station(
    config: Config, frames: Sequence[Frame] = (), background: Frame | None = None
) -> Iterator[Finding]:
    """A running station holds its devices, so it is asked about them instead.

    The image's quality is measured on two `frames`, or else on two from each camera.
    """
    yield from Board().findings(config)
    running = config.state_dir is not None and is_owned(config.state_dir)
    health = _running_health(config) if running else None
    if running and (finding := _running_settings(config, health)):
        yield finding
    load = cache(partial(FullInspector, config))
    checks: dict[str, Callable[[Config], str | Iterator[Finding]]] = {
        "model": partial(_model, load),
        "engine": _engine,
        "camera": partial(camera_findings, background=background, measure=not frames),
    }
    if frames:
        checks["image"] = partial(quality_findings, frames[0], frames[1], background)
    checks |= {name: partial(_output, name) for name in config.outputs}
    for name, section in config.outputs.items():
        if (users := section.users_needed(config.trigger.kind == name)) is not None:
            checks[f"{name} users"] = partial(_users, users)
    checks |= {"scanner": _scanner} if config.scanner else {}
    checks |= {"tls": _tls} if config.status.tls_certificate else {}
    checks |= {"disk": _disk, "journal": _journal}
    held = [name for name, section in config.outputs.items() if section.is_exclusive]
    for subject, check in checks.items():
        if health and subject in health["problems"]:
            yield Finding(subject, "problem", health["problems"][subject])
        elif health and subject in ("camera", "scanner", *health["undelivered"]):
            yield Finding(subject, "ok", "the running station reports no problem")
        elif running and subject in ("camera", "scanner", *held):
            yield Finding(subject, "skipped", "the station is running; stop it to check this")
        elif subject != "journal" or config.state_dir:
            try:
                found = check(config)
                yield from [Finding(subject, "ok", found)] if isinstance(found, str) else found
            except (EdgeElError, OSError, ImportError) as error:
                yield Finding(subject, "problem", str(error))
    for subject in ("archive", "drift", "reference"):
        if health and subject in health["problems"]:
            yield Finding(subject, "problem", health["problems"][subject])
    yield from _licences(load, health)
    yield from _earlier_models(config)
    yield from _unproven_sight(load, config)
    for camera in config.all_cameras:
        if isinstance(camera, FolderConfig):
            yield from filter(None, [_subfolders(camera, tables=config.mode == "thermal")])


def _running_settings(config: Config, health: Any) -> Finding | None:
    """By the station's note in state_dir, which is there even if its pages are off."""
    running = read_running(state_dir(config))
    if running is None:
        return None
    if advice := advice_on(differences(running, fingerprint_of(config))):
        told = health and health["problems"].get("config")  # it may know why a reload failed
        return Finding("running", "problem", told if told and "cannot" in told else advice)
    return Finding("running", "ok", "the station runs on the settings in this file")


def _licences(load: Callable[[], FullInspector], health: Any) -> Iterator[Finding]:
    """Of the models that run, which need not be those that the file names."""
    with suppress(EdgeElError, OSError, ImportError):  # the check of the model has reported it
        licences = (health or {}).get("licences") or load().licences()
        for model, licence in licences.items():
            yield Finding("licence", "note", f"{model}: {licence}")


def _cell_models(config: Config) -> list[ModelConfig]:
    used = [config.for_product(name).model for name in config.products] or [config.model]
    return list(dict.fromkeys(used)) if config.mode == "el" else []


def _earlier_models(config: Config) -> Iterator[Finding]:
    """A taught file fits only the model that it was taught with, so that one is used."""
    for model in _cell_models(config):
        with suppress(EdgeElError):  # the check of the model has reported it
            used = model_for(model, load_reference(model.taught) if model.taught else None)
            if used != model.name:
                yield Finding(
                    "taught",
                    "note",
                    f"{model.taught} was taught with the earlier model {used}, so the"
                    f" station uses that one; to move to {model.name}, run edge-el teach again",
                )


def _unproven_sight(load: Callable[[], FullInspector], config: Config) -> Iterator[Finding]:
    """Older models and taught files bring no limit on `faintest_crack`."""
    with suppress(EdgeElError, OSError, ImportError):  # the check of the model has reported it
        for name in [*config.products] or [""]:
            stages = load().stages_of(name)
            recipe = (config.for_product(name) if name else config).recipe
            is_unlimited = (
                isinstance(stages, ElStages) and "max_faintest_crack" not in stages.limits
            )
            if is_unlimited and recipe.max_faintest_crack == "model":
                yield Finding(
                    "sight",
                    "note",
                    f"{name and f'for {name}, '}a part can pass although no test crack was found;"
                    " teach again, use a current model, or set recipe.max_faintest_crack",
                )


def _subfolders(settings: FolderConfig, tables: bool) -> Finding | None:
    """Images that the station would never see. Beside watched images they may be an archive."""
    errors: list[OSError] = []
    has_own_images = False
    for folder, subfolders, names in os.walk(settings.path, onerror=errors.append):
        subfolders[:] = sorted(name for name in subfolders if not is_ignored(name))
        if settings.subfolders:
            continue
        files = (Path(folder, name) for name in names if not is_ignored(name))
        has_images = any(is_image(file, tables=tables) for file in files)
        if Path(folder) == settings.path:
            has_own_images = has_images
        elif has_images:
            return Finding(
                "folder",
                "note" if has_own_images else "problem",
                f"the images in {folder} are not watched; set camera.subfolders: true",
            )
    if settings.subfolders and errors and Path(errors[0].filename) != settings.path:
        return Finding(
            "folder", "problem", f"cannot read {errors[0].filename}: {errors[0].strerror}"
        )
    return None


def _model(load: Callable[[], FullInspector], config: Config) -> str:
    inspector = load()
    inspector.warm_up()
    if config.products:
        return f"the models of {', '.join(config.products)} load and run"
    name = config.thermal.model if config.mode == "thermal" else config.model.name
    return f"{name} loads and runs (checksum {inspector.model_checksum[:12]})"


def _engine(config: Config) -> Iterator[Finding]:
    for name, backend in dict.fromkeys((one.name, one.backend) for one in _cell_models(config)):
        with suppress(EdgeElError):  # the check of the model has reported it
            yield Finding("engine", "ok", engine_report(load_bundle(name, TASK), backend))


def _output(name: str, config: Config) -> str:
    return probe_output(config.outputs[name])


def _users(wanted: tuple[str, ...], config: Config) -> str:
    known = list(Accounts(state_dir(config)).ways_in())
    missing = [name for name in wanted if name_key(name) not in map(name_key, known)]
    if missing or not known:
        who = f"{', '.join(missing)} cannot" if missing else "nobody can"
        raise DataError(f"{who} log in yet; run `edge-el users add NAME`")
    return f"{', '.join(wanted or known)} can log in"


def _scanner(config: Config) -> str:
    settings = scanner_config(config)
    assert settings is not None
    return scanner.probe(settings)


def _tls(config: Config) -> str:
    check_tls(config.status)
    return "the certificate and its key can be used"


def _disk(config: Config) -> str:
    folder = state_dir(config)
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise DataError(
            f"this user cannot write in {existing}; run as the station's user, or change state_dir"
        )
    free = shutil.disk_usage(existing).free
    if free < RESERVE_BYTES:
        raise DataError(f"only {free / 1e6:.0f} MB are free in {existing}; free some space")
    text = f"{free / 1e9:,.1f} GB free for {folder}"
    wanted = ((config.journal.max_mb or float("inf")) + config.journal.frames_mb) * 1e6
    patterns = ("journal*", f"{NOT_PASSED}/*", f"{PASSED}/*")
    used = sum(path.stat().st_size for pattern in patterns for path in folder.glob(pattern))
    if wanted > free + used - RESERVE_BYTES:
        text += "; it will fill up in time unless you lower journal.max_mb or journal.frames_mb"
    return text


def _journal(config: Config) -> str:
    folder = state_dir(config)
    if not (folder / JOURNAL).exists():
        return "none yet; the first run starts one"
    progress = verify(folder)
    owed = f", {progress.number - progress.sent:,} results owed to MQTT" if config.mqtt else ""
    return f"sound, {progress.sequence:,} parts so far{owed}"


def _running_health(config: Config) -> Any:
    try:
        url = urlsplit((state_dir(config) / STATUS_URL).read_text().strip())
        connection = http.client.HTTPConnection(url.netloc, timeout=5)
        if url.scheme == "https":
            # The certificate is for the name that others use. Nothing secret is sent here.
            trusting = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            trusting.check_hostname, trusting.verify_mode = False, ssl.CERT_NONE
            connection = http.client.HTTPSConnection(url.netloc, timeout=5, context=trusting)
        try:
            connection.request("GET", "/health")
            report = json.load(connection.getresponse())
            return report if "problems" in report else None
        finally:
            connection.close()
    except (OSError, ValueError, http.client.HTTPException):
        return None
