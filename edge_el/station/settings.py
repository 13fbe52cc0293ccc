"""The settings that a station judges by, and how to tell them from those in its file."""

from __future__ import annotations

import hashlib
import json
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from edge_el.config import Config, load_config
from edge_el.config.inspection import InspectionConfig
from edge_el.config.record import recipe_record
from edge_el.inference.bundle import MANIFEST, replace_file
from edge_el.inspector import FullInspector
from edge_el.result import Result

RUNNING = "running.v1.json"  # in state_dir: the fingerprint of what the station runs on
RELOADING = "reloading"  # a key in that file, while it is about to change
_RELOAD_S = 60.0
_SCORING = 2  # raise it when a release scores cells otherwise with the same model

# A checksum for each top-level key of a station file, and for each file that decides verdicts.
Fingerprint = dict[str, str]


class Settings:
    """A reload replaces them whole, so no part is judged by a mixture.

    Raises ConfigError or ModelError.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        self.fingerprint = fingerprint_of(config)  # first, so that a later edit shows
        self.inspector = FullInspector(config)
        self.licences = self.inspector.licences()
        self._configs = {None: config} | {
            name: config.for_product(name) for name in config.products
        }
        self.records = {name: recipe_record(own) for name, own in self._configs.items()}

    def stamped(self, result: Result) -> Result:
        """The station's own errors name the model and the recipe too, as the inspector's do."""
        model = self.inspector.stages_of(result.product).model_checksum
        recipe = self.records[result.product][0]
        return replace(result, model=result.model or model, recipe=result.recipe or recipe)

    def scorer(self, product: str | None) -> str:
        """It changes when the scores of this product's cells may: with a new model, or teaching."""
        taught = self.fingerprint.get(str(self._configs[product].model.taught), "")
        return f"{self.inspector.stages_of(product).model_checksum}{taught}/{_SCORING}"

    def grades(self, product: str | None) -> list[str]:
        """Best first."""
        return list(self._configs[product].recipe.grades)


def load_station_file(path: Path) -> Config:
    """The same paths in it, and so the same fingerprint, however its folder is spelled."""
    return load_config(path.parent.resolve() / path.name)


def fingerprint_of(config: Config) -> Fingerprint:
    """Comments and formatting do not count."""
    values = config.model_dump()
    # In a product, a key that is left out differs from one that is set to its default.
    values["products"] = {
        name: product.model_dump(exclude_unset=True) for name, product in config.products.items()
    }
    texts = {key: json.dumps(value, default=str) for key, value in values.items()}
    keys = {key: hashlib.sha256(text.encode()).hexdigest() for key, text in texts.items()}
    return keys | {str(path): _file_checksum(path) for path in _files_named_in(config)}


def differences(running: Mapping[str, str], in_file: Mapping[str, str]) -> list[str]:
    """The keys that differ, and the files that are named in both and have changed."""
    return [name for name, checksum in in_file.items() if running.get(name, checksum) != checksum]


def needs_restart(name: str) -> bool:
    """The camera and the outputs stay open through a reload."""
    is_station_key = name in Config.model_fields and name not in InspectionConfig.model_fields
    return is_station_key or name == "mode"


def advice_on(differing: list[str]) -> str | None:
    if not differing:
        return None
    cure = "restart" if any(map(needs_restart, differing)) else "reload"
    return (
        f"the station file differs from what is running, in {', '.join(differing)};"
        f" to apply it, {cure} the station (systemctl {cure} edge-el)"
    )


def save_running(folder: Path, running: Fingerprint) -> bool:
    """False on a full disk. The old note then goes, as it would mislead `doctor`."""
    try:
        replace_file(folder / RUNNING, json.dumps(running).encode())
    except OSError:
        with suppress(OSError):
            (folder / RUNNING).unlink()
        return False
    return True


def read_running(folder: Path) -> Fingerprint | None:
    """A reload that is under way is waited for, since `systemctl reload` does not."""
    give_up = time.monotonic() + _RELOAD_S
    while time.monotonic() < give_up:
        try:
            running = json.loads((folder / RUNNING).read_bytes())
        except (OSError, ValueError):
            return None
        if not isinstance(running, dict) or RELOADING not in running:
            return running if isinstance(running, dict) else None
        time.sleep(0.1)
    return None


def _files_named_in(config: InspectionConfig) -> Iterator[Path]:
    for own in [config.for_product(name) for name in config.products] or [config]:
        yield from filter(None, (own.model.taught, own.imaging.calibration))
        for bundle in (own.model.name, own.thermal.model, str(own.electrical.model or "")):
            if (manifest := Path(bundle, MANIFEST)).is_absolute():  # and not a shipped model
                yield manifest  # it holds the checksums of the bundle's files


def _file_checksum(path: Path) -> str:
    try:
        status = path.stat()
        return _content_checksum(path, status.st_ctime_ns, status.st_size) if path.is_file() else ""
    except OSError:
        return ""


@lru_cache(maxsize=1024)
def _content_checksum(path: Path, _changed_ns: int, _size: int) -> str:
    checksum = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            checksum.update(block)
    return checksum.hexdigest()
