"""What a worker does with one part, on this machine or on another."""

from __future__ import annotations

import hashlib
import json
import os
import socket
import threading
import zlib
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import edge_el
from edge_el.config import Config
from edge_el.config.inspection import InspectionConfig
from edge_el.errors import ConfigError, FrameError, ModelError
from edge_el.files.pictures import read_frame
from edge_el.frame import Frame
from edge_el.imaging.calibration import load_calibration
from edge_el.inspector import FullInspector
from edge_el.result import Result
from edge_el.station.settings import fingerprint_of, load_station_file
from edge_el_tools.regrade.comparison import rows_of, section_of
from edge_el_tools.regrade.parts import UNREADABLE, Answer, Part, Recorded, outcomes_of

_loading = threading.Lock()  # a Dask worker may have several threads


@dataclass(frozen=True)
class Judge:
    """A station file, as it is sent to the workers."""

    config: Config
    product: str | None
    checksum: str  # of all that decides a verdict: keys, files, models and code

    def __hash__(self) -> int:
        return hash(self.checksum)

    @property
    def needs_camera_values(self) -> bool:
        """Neither temperatures nor a dark frame fit a picture that was scaled to 8 bits."""
        if self.config.mode == "thermal":
            return True
        configs = [self.config.for_product(name) for name in self.config.products] or [self.config]
        files = {own.imaging.calibration for own in configs}
        return any(load_calibration(file).dark is not None for file in files if file)


@dataclass(frozen=True)
class Job:
    now: Judge
    before: Judge | None = None

    @property
    def judges(self) -> list[Judge]:
        return [self.now, self.before] if self.before else [self.now]


def load_judge(path: Path, product: str | None) -> Judge:
    """Loads the models too, so that a mistake shows before any worker starts."""
    station = load_station_file(path)
    # The camera, the outputs and their passwords stay here.
    keys = {
        name: getattr(station, name)
        for name in InspectionConfig.model_fields
        if name in station.model_fields_set
    }
    keys["model"] = station.model.model_copy(update={"threads": 1})  # a worker has one core
    config = Config.model_construct(**keys)
    return Judge(
        config, product, _checksum(config, product, FullInspector(config, product=product))
    )


def regrade_part(job: Job, part: Part) -> Answer:
    """Raises ConfigError if this worker cannot judge as the command's own machine would."""
    with _loading:
        inspectors = [_inspector(judge) for judge in job.judges]
    assert part.picture
    if not can_open(part.picture):
        return Answer(left_out=UNREADABLE)
    try:
        frame = read_frame(part.picture)
        results = [_inspect(inspector, frame, part.recorded) for inspector in inspectors]
    except FrameError as error:
        results = [[Result(Path(part.picture).name, "error", (str(error),))]] * len(inspectors)
    now = [result.to_dict() for result in results[0]]
    before = [result.to_dict() for result in results[1]] if job.before else []
    answer = Answer(outcomes_of(now), outcomes_of(before))
    if any(map(section_of, rows_of(part, answer))):
        return replace(answer, details=zlib.compress(json.dumps([now, before]).encode()))
    return answer


def unpacked(details: bytes) -> tuple[list[Any], list[Any]]:
    """The results now and before, as JSON."""
    now, before = json.loads(zlib.decompress(details))
    return now, before


def can_open(picture: str) -> bool:
    return os.path.isfile(picture) and os.access(picture, os.R_OK)


def _inspect(inspector: FullInspector, frame: Frame, recorded: Recorded | None) -> list[Result]:
    if not recorded:
        return inspector.inspect(frame)
    # The journal does not say whether a trigger named the product, so the recorded one holds.
    products = {outcome.product for outcome in recorded.outcomes}
    known = len(products) == 1 and products <= set(inspector.config.products)
    product = products.pop() if known and not inspector.fixed_product else None
    # A file that came without a trigger has its path as its id, and its name tells its product.
    is_path = Path(recorded.part_id).name == recorded.source
    return inspector.inspect(
        replace(frame, source=recorded.source),
        product=product,
        part_id=None if is_path else recorded.part_id,
    )


@lru_cache(maxsize=2)
def _inspector(judge: Judge) -> FullInspector:
    worker = f"the worker on {socket.gethostname()}"
    try:
        inspector = FullInspector(judge.config, product=judge.product)
    except (ConfigError, ModelError) as error:
        raise ConfigError(f"{worker} cannot use the station file: {error}") from None
    if _checksum(judge.config, judge.product, inspector) != judge.checksum:
        raise ConfigError(
            f"{worker} has another edge-el, model, taught file or calibration than this command "
            "started with; make them the same, and restart the worker"
        )
    return inspector


def _checksum(config: Config, product: str | None, inspector: FullInspector) -> str:
    deciding = [
        config.model_dump(exclude_unset=True),  # writing a default can change what it means
        fingerprint_of(config),
        product,
        [inspector.stages_of(name).model_checksum for name in (None, *config.products)],
        _code_checksum(),
    ]
    return hashlib.sha256(json.dumps(deciding, default=str).encode()).hexdigest()


@cache
def _code_checksum() -> str:
    """The version number does not change with every revision."""
    package, checksum = Path(edge_el.__file__).parent, hashlib.sha256()
    for file in sorted([*package.rglob("*.py"), *package.rglob("*.npz")]):
        checksum.update(file.read_bytes())
    return checksum.hexdigest()
