"""Whatever becomes of a part's files, tiles of different parts are never joined."""

import math
import os
import random
import time
from collections import Counter
from itertools import count, product

import numpy as np
import pytest
from station_rig import LONG_RUN

from edge_el.cameras import make_camera
from edge_el.cameras.live import LiveCamera
from edge_el.cameras.tiles import TileCamera
from edge_el.config.camera import FolderConfig, LiveConfig
from edge_el.config.tiles import TilesConfig
from edge_el.frame import Frame
from edge_el.station.file_owners import FileOwners

pytestmark = pytest.mark.quick

SEEDS = range(50 if LONG_RUN else 4)
IDS = ["LOT7-{}", "LOT7_{}", "MA{:03}", "{}", "L 7.{}", "[X]{}", "Zelle ä-{}-1", "SN2026{:06}"]
# The grid, the number of folders, and the name of tile `n` in row `r` and column `c`.
RIGS = [
    ("1x2", 1, "{id}_{n}"),
    ("2x1", 1, "{id}-{n:02}"),
    ("2x2", 1, "{id}_{n}"),
    ("2x2", 1, "{id}_{r}_{c}"),
    ("2x3", 1, "{id}_r{r}c{c}"),
    ("1x3", 1, "{id}/tile{n}"),
    ("1x2", 1, "{id}/IMG_045{n}"),
    ("1x2", 1, "cam{n}/{id}"),
    ("1x2", 2, "{id}"),
    ("1x2", 2, "{id}_{n}"),
    ("2x2", 4, "cam{n}_{id}"),
    ("2x2", 2, "{id}_{n}"),
]


class Rig:
    """Real folders, on a clock that moves only while the cameras wait."""

    def __init__(self, folder, monkeypatch, grid, folders, **keys):
        self.now, self.journal, self.noise = 1000.0, set(), count()
        monkeypatch.setattr(time, "monotonic", lambda: self.now)
        monkeypatch.setattr(time, "sleep", self.sleep)
        self.folders = [folder / str(number) for number in range(folders)]
        cameras = []
        for path in self.folders:
            path.mkdir()
            config = FolderConfig(kind="folder", path=path, settle_s=0, subfolders=True)
            cameras.append(make_camera(config, self.journal.__contains__, self.journal.update))
        self.config = TilesConfig(grid=grid, wait_s=8, **keys)
        self.camera = TileCamera(cameras, self.config)
        self.camera.open()

    def sleep(self, seconds):
        self.now += max(seconds, 0.1)

    def picture(self, part, tile):
        header, noise = b"P5 16 16 255\n", next(self.noise).to_bytes(2, "big")
        return header + bytes([part, tile, 255]) + noise + bytes(251)

    def save(self, name, tile, picture):
        path = self.folders[tile % len(self.folders)] / f"{name}.pgm"
        path.parent.mkdir(exist_ok=True)
        self.now += 0.001
        path.write_bytes(picture)
        os.utime(path, (self.now, self.now))

    def take(self, seconds, *trigger):
        """Each capture as its id, and its tiles' (part, tile) or None if it is an error."""
        captures, leave = [], self.now + seconds
        while self.now < leave and not (trigger and captures):
            if capture := self.camera.grab(0.2, *trigger):
                self.journal.update(capture.keys)
                frames = capture.tiles and capture.tiles.frames
                captures.append((capture.path, frames and [tuple(f.pixels[0, :2]) for f in frames]))
        return captures

    def trigger(self, *objection):
        self.take(0.3, self.now + 99)  # so that the folders know what came before it
        self.now += 0.01
        began = self.now
        self.take(0.3, began, *objection)
        return began


@pytest.fixture
def make_rig(tmp_path, monkeypatch):
    return lambda *args, **keys: Rig(tmp_path, monkeypatch, *args, **keys)


def line(rig, naming, chance, parts=8):
    """Each part's id, the files that it makes, and whether that is all of them."""
    ids, (rows, cols) = chance.choice(IDS), rig.config.grid
    for part in range(parts):
        part_id, files = ids.format(part + 1), []
        for tile, (row, col) in enumerate(product(range(rows), range(cols))):
            name = naming.format(id=part_id, n=tile + 1, r=row + 1, c=col + 1)
            files.append((name, tile, rig.picture(part, tile)))
        chance.shuffle(files)
        # How a line names its files can be known only once one part has come whole.
        lost = chance.randrange(1, len(files)) if part and chance.random() < 0.4 else 0
        yield part, part_id, files[lost:], not lost


def tiles_of(rig, part):
    return [(part, tile) for tile in range(math.prod(rig.config.grid))]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("grid", "folders", "naming"), RIGS)
def test_without_a_trigger(make_rig, grid, folders, naming, seed):
    rig, chance = make_rig(grid, folders), random.Random(f"{seed}{grid}{naming}")
    expected, captures, late, too_late = {}, [], [], []
    for part, part_id, files, whole in line(rig, naming, chance):
        fate = chance.choice(["late", "too late", "doubled", "copied", None]) if part else None
        due, late = late, []
        if fate in ("late", "too late") and len(files) > 1:
            (late if fate == "late" else too_late).append(files.pop())
            whole = whole and fate == "late"
        elif fate in ("doubled", "copied"):
            name, tile, picture = chance.choice(files)
            late.append((name + " (1)" * (fate == "copied"), tile, picture))
        expected[part_id] = tiles_of(rig, part) if whole else None
        for file in chance.sample(files + due, len(files + due)):
            rig.save(*file)
            captures += rig.take(chance.choice([0, 0, 0.1]))
        captures += rig.take(chance.choice([0, 1]) if part else 2)
    for files in (late, too_late):
        for file in files:
            rig.save(*file)
        captures += rig.take(10)
    assert Counter(part_id for part_id, _ in captures) == Counter(list(expected))
    assert dict(captures) == expected


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("grid", "folders", "naming"), RIGS)
def test_with_a_trigger(make_rig, grid, folders, naming, seed):
    rig, chance = make_rig(grid, folders), random.Random(f"{seed}{grid}{naming}")
    owners, late = FileOwners(False), []
    for part, part_id, files, whole in line(rig, naming, chance):
        named = part_id * (seed % 2)  # half of the lines send no id
        owners.note_trigger(named)
        trigger = (lambda path, named=named: owners.objection(path, named),)
        began, captures = rig.trigger(*trigger), []
        fate = chance.choice(["late", "doubled", None]) if part else None
        due, late = late, []
        if fate == "late" and len(files) > 1:
            late, whole = [files.pop()], False
        elif fate == "doubled":
            late = [chance.choice(files)]
        for file in chance.sample(files + due, len(files + due)):
            rig.save(*file)
            captures = captures or rig.take(chance.choice([0, 0.3]), began, *trigger)
        captures = captures or rig.take(2, began, *trigger)
        assert [tiles for _, tiles in captures] == [tiles_of(rig, part)] * whole
        if not captures:
            rig.camera.give_up()


@pytest.mark.parametrize("folders", [1, 2])
def test_a_backlog_with_a_long_outage_of_one_camera(make_rig, folders):
    rig, expected = make_rig("1x2", folders), {}
    for part in range(40):
        whole = not 2 < part < 22
        expected[f"MA{part:03}"] = tiles_of(rig, part) if whole else None
        for tile in range(1 + whole):
            rig.save(f"MA{part:03}_{tile + 1}", tile, rig.picture(part, tile))
    captures = rig.take(15)
    assert (len(captures), dict(captures)) == (40, expected)


@pytest.mark.parametrize(
    ("folders", "names"),
    [
        (1, ["LOT7-10_1", "LOT7-11_2"]),
        (1, ["LOT7-1_1", "LOT7-2_1"]),
        (1, ["M100", "M101"]),
        (1, ["cam1/M100", "cam1/M101"]),
        (2, ["MA000_1", "MA001_2"]),
        (2, ["MA001", "MA002"]),
        (2, ["LOT7-10", "LOT7-11"]),
    ],
)
def test_lone_tiles_of_the_very_first_parts_are_not_joined(make_rig, folders, names):
    rig = make_rig("1x2", folders)
    for tile, name in enumerate(names):
        rig.save(name, tile, rig.picture(tile, tile))
    assert [tiles for _, tiles in rig.take(10)] == [None, None]


@pytest.mark.parametrize("lost", [0, 1])
@pytest.mark.parametrize(
    ("folders", "naming", "keys"),
    [(1, "el_{n}", {}), (2, "el", {}), (2, "IMG_{k}", {"names": "*"}), (1, "{k}", {"names": "*"})],
)
def test_where_names_tell_no_part_the_pauses_do(make_rig, folders, naming, keys, lost):
    rig, captures, numbers = make_rig("1x2", folders, **keys), [], count(100)
    for part in range(4):
        for tile in range(2):
            if (part, tile) != (1, lost):
                rig.save(naming.format(n=tile + 1, k=next(numbers)), tile, rig.picture(part, tile))
            captures += rig.take(0.3)
        captures += rig.take(4)
    assert [tiles for _, tiles in captures] == [tiles_of(rig, 0), None] + [
        tiles_of(rig, part) for part in (2, 3)
    ]


@pytest.mark.parametrize("folders", [1, 2])
@pytest.mark.parametrize("naming", ["IMG_{k:04}", "20260301_1015{k:02}", "x{k}y", "el_{n}"])
def test_a_trigger_needs_no_ids_in_the_names(make_rig, folders, naming):
    rig, numbers = make_rig("1x2", folders), count(1)
    for part in range(4):
        began = rig.trigger()
        for tile in range(2 - (part == 2)):
            rig.save(naming.format(n=tile + 1, k=next(numbers)), tile, rig.picture(part, tile))
        expected = [tiles_of(rig, part)] * (part != 2)
        assert [tiles for _, tiles in rig.take(2, began)] == expected


def test_a_counter_may_run_on_from_one_parts_folder_to_the_next(make_rig):
    rig = make_rig("1x2", 1)
    for part, tile in product(range(3), range(2)):
        rig.save(f"M{part}/IMG_{2 * part + tile + 1:04}", tile, rig.picture(part, tile))
    assert [tiles for _, tiles in rig.take(3)] == [tiles_of(rig, part) for part in range(3)]


def test_names_can_be_spelled_out(make_rig):
    rig = make_rig("1x2", 1, names="{tile}mm {part} *")
    for name, tile in (("900mm A_1 0815", 1), ("80mm B 0816", 0), ("80mm A_1 0817", 0)):
        rig.save(name, tile, rig.picture("A" in name, tile))
    assert rig.take(10) == [("A_1", tiles_of(rig, 1)), ("B", None)]


class PulsedSensor:
    name, exposure_s, waits_for_pulse = "camera", 0, True
    connect = disconnect = begin = lambda *_: None

    def __init__(self):
        self.frames = []

    def read(self, timeout):
        return self.frames.pop(0) if self.frames else time.sleep(timeout)


@pytest.mark.parametrize("lost", [0, 1])
def test_a_lost_pulse_costs_one_error(make_rig, lost):
    rig, sensors, captures = make_rig("1x2", 1), [PulsedSensor(), PulsedSensor()], []
    rig.camera = TileCamera([LiveCamera(one, LiveConfig()) for one in sensors], rig.config)
    for part in range(4):
        for tile, sensor in enumerate(sensors):
            if (part, tile) != (1, lost):
                sensor.frames.append(Frame(np.array([[part, tile]], np.uint8)))
            captures += rig.take(0.1)
        captures += rig.take(4)
    assert [tiles and tiles[1][0] for _, tiles in captures] == [0, None, 2, 3]
    assert all(len({part for part, _ in tiles}) == 1 for _, tiles in captures if tiles)
