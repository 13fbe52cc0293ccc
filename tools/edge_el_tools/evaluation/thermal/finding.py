"""Measure the module finder on simulated frames, made of real crops.

python -m edge_el_tools.evaluation.thermal.finding modules.zip SPLIT SEED FRAMES
"""

from __future__ import annotations

import csv
import io
import sys
import zipfile
from collections import Counter
from collections.abc import Iterator
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.checks.thermal import NO_ANOMALY, OFFLINE
from edge_el.checks.thermal.check import thermal_findings
from edge_el.checks.thermal.model import ThermalModel
from edge_el.config.thermal import ThermalConfig
from edge_el.errors import FrameError
from edge_el.frame import Frame
from edge_el.result import Thermal
from edge_el_tools.evaluation.thermal.scenes import Plant, Scene, draw_apart, draw_plant

# The ground's temperature over the modules' in K, and a module's width in pixels.
RACKS = {
    "cold ground": ((-15, -5), (14, 36)),
    "ground as warm as the modules": ((-2, 2), (14, 36)),
    "warm ground": ((3, 12), (14, 36)),
    "small modules": ((-15, 10), (9, 13)),
    "modules too small to class": ((-15, 10), (5, 7)),
}
KINDS = (*RACKS, "apart")
_SOUND_SHARE = 0.8
_OFFLINE_K = 4
_MARGIN = 2  # pixels; a module nearer to the frame's edge may be found or left out

Crops = list[tuple[NDArray[Any], str]]


def frames(kind: str, crops: Crops, seed: int, count: int) -> Iterator[tuple[Scene, list[str]]]:
    """Each scene with its modules' true classes."""
    is_sound = np.array([label == NO_ANOMALY for _, label in crops])
    odds = np.where(is_sound, _SOUND_SHARE / is_sound.sum(), (1 - _SOUND_SHARE) / (~is_sound).sum())
    for number in range(count):
        random = np.random.default_rng([seed, KINDS.index(kind), number])
        images, labels = zip(
            *(crops[i] for i in random.choice(len(crops), 99, p=odds)), strict=True
        )
        if kind in RACKS:
            warmer = [_OFFLINE_K * (label == OFFLINE) for label in labels]
            scene = draw_plant(_random_plant(kind, random), images, random, warmer)
        else:
            scene = draw_apart(images, random.choice([-1, 1]) * random.uniform(4, 12), random)
        yield scene, [labels[index] for index in scene.crops]


def tally(scene: Scene, labels: list[str], model: ThermalModel) -> Counter[str]:
    try:
        findings = thermal_findings(Frame(scene.celsius), model, ThermalConfig())
    except FrameError as error:
        findings = [error]
    found = [one for one in findings if isinstance(one, Thermal)]
    places = [_module_at(one, scene) for one in found]
    given = {at: one.label for at, one in zip(places, found, strict=True) if at is not None}
    room = np.minimum(scene.corners, scene.celsius.shape[::-1] - scene.corners).min(axis=(1, 2))
    whole = set(np.flatnonzero(room > _MARGIN).tolist())
    has_error = len(found) < len(findings)
    offline = {at for at, label in given.items() if label == OFFLINE}
    counts = {
        "frames": 1,
        "with an error": has_error,
        "with a module missed and no error": bool(whole - set(given)) and not has_error,
        "modules": len(whole),
        "found": len(whole & set(given)),
        "wrong outlines": len(found) - len(given),
        "classed right": sum(given.get(at) == labels[at] for at in whole),
        "offline": sum(labels[at] == OFFLINE for at in given),
        "called so": sum(labels[at] == OFFLINE for at in offline),
        "others called offline": sum(labels[at] != OFFLINE for at in offline),
    }
    return Counter({name: int(count) for name, count in counts.items()})


def read_crops(path: str, split: str) -> Crops:
    with zipfile.ZipFile(path) as archive:
        table = csv.DictReader(io.StringIO(archive.read("labels.csv").decode()))
        rows = [row for row in table if row["split"] == split]
        files = [np.frombuffer(archive.read(row["image"]), np.uint8) for row in rows]
    images = [np.asarray(cv2.imdecode(file, cv2.IMREAD_GRAYSCALE)) for file in files]
    return [(image, row["label"]) for image, row in zip(images, rows, strict=True)]


def _random_plant(kind: str, random: np.random.Generator) -> Plant:
    """Half of them have long rows, which run out of the frame."""
    ground, widths = RACKS[kind]
    width = int(random.integers(*widths, endpoint=True))
    length = round(width * random.uniform(1.6, 2.1))
    module = (width, length) if random.random() < 0.5 else (length, width)
    is_long = random.random() < 0.5
    return Plant(
        ground_k=random.uniform(*ground),
        texture_k=random.uniform(0.5, 2),
        joint_k=-random.uniform(1.5, 6),
        has_rim=random.random() < 0.7,
        shadow=random.choice([0, 0.3, 0.6, 1]),
        module=module,
        rack=(
            int(random.integers(1, 4)),
            480 // module[0] if is_long else int(random.integers(3, 7)),
        ),
        racks=(2, 1) if is_long else (2, 2),
        tilt_degrees=random.normal(0, 8) + random.choice([0, 90]),
        keystone=random.uniform(0, 0.12),
    )


def _module_at(found: Thermal, scene: Scene) -> int | None:
    """The true module that shares 60 % or more of their joint area with the outline."""
    if found.corners is None:
        return None
    outline = np.array(found.corners, np.float32)
    nearest = int(
        np.linalg.norm(scene.corners.mean(axis=1) - outline.mean(axis=0), axis=1).argmin()
    )
    true = scene.corners[nearest].astype(np.float32)
    shared = cv2.intersectConvexConvex(outline, true)[0]
    joint = cv2.contourArea(outline) + cv2.contourArea(true) - shared
    return nearest if shared >= 0.6 * joint else None


def main(path: str, split: str, seed: str, count: str) -> None:
    crops, model = read_crops(path, split), ThermalModel()
    for kind in KINDS:
        total: Counter[str] = Counter()
        for scene, labels in frames(kind, crops, int(seed), int(count)):
            total.update(tally(scene, labels, model))
        print(f"{kind}: " + ", ".join(f"{name} {number}" for name, number in total.items()))


if __name__ == "__main__":
    main(*sys.argv[1:])
