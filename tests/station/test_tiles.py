"""A station whose parts come as several tiles: from folders, and from live cameras."""

import json
import time

import numpy as np
import pytest
from station_rig import png
from tile_sets import module, pictures

from edge_el import ConfigError, Frame
from edge_el.cameras import CameraError
from edge_el.cameras.live import LiveCamera
from edge_el.cameras.tiles import TileCamera
from edge_el.config import resolve_config
from edge_el.config.camera import LiveConfig
from edge_el.config.tiles import TilesConfig

TILED = {"layout": "4x6", "model": {"name": "lite0", "threads": 1}}


def shots(exposure, **scene):
    return [png(tile) for tile in pictures(module(38, **scene), exposure=exposure)]


def test_files_make_parts_and_a_missing_or_stale_one_spoils_only_its_own(make_station, plc):
    station = make_station(serial=plc.section, tiles={"grid": "2x2", "wait_s": 1}, **TILED).start()
    parts = {"A": shots(1), "B": shots(2, levels=((1, 0),)), "C": shots(3), "D": shots(4)}
    parts["D"][2] = parts["A"][2]
    for count, (part, tiles) in enumerate(parts.items(), 1):
        for index in (3, 0, 2, 1):
            if (part, index) != ("C", 1):
                station.drop(f"{part}_{index + 1}.png", tiles[index])
        plc.wait_for(count)
    verdicts = [(1, "A", "PASS"), (2, "B", "FAIL"), (3, "C", "ERROR"), (4, "D", "ERROR")]
    assert plc.verdicts() == verdicts
    parts = json.loads(station.request("/api/parts")[1])["parts"]
    assert parts[1]["summary"].startswith("tile 2 (row 1, column 2) is missing")
    assert parts[0]["summary"].startswith("tile D_3.png (row 2, column 1) is stale")
    station.stop()
    assert len(list((station.state / "frames").glob("*-fail-*.png"))) == 1
    station.start()  # no tile is taken twice
    for index, tile in enumerate(shots(5)):
        station.drop(f"E_{index + 1}.png", tile)
    assert plc.wait_for(5)[4:] == [(5, "E", "PASS")]


def test_a_trigger_takes_one_file_from_each_cameras_folder(make_station, plc, tmp_path):
    folders = [tmp_path / f"camera{number}" for number in range(4)]
    for folder in folders:
        folder.mkdir()
    cameras = [{"kind": "folder", "path": str(folder), "settle_s": 0.05} for folder in folders]
    trigger = {"kind": "serial", "deadline_s": 60}
    keys = {"camera": None, "cameras": cameras, "tiles": "2x2", "trigger": trigger, **TILED}
    station = make_station(serial=plc.section, **keys).start()
    plc.trigger("M-1")
    time.sleep(0.5)
    for folder, tile in zip(folders, shots(1), strict=True):
        (folder / "el.png").write_bytes(tile)
    assert plc.wait_for(1) == [(1, "M-1", "PASS")]
    station.stop()


class Sensor:
    """Each frame holds the camera's number, the count of its frames."""

    exposure_s, waits_for_pulse = 0, True

    def __init__(self, number, frames=99, broken=False):
        self.name, self.number, self.begun = f"camera{number}", number, []
        self.frames, self.broken = frames, broken

    def connect(self):
        if self.broken:
            raise OSError("unplugged")

    def disconnect(self):
        pass

    def begin(self, after):
        self.begun.append(after)

    def read(self, timeout):
        if len(self.begun) > self.frames:
            return time.sleep(timeout)
        pixels = np.zeros((8, 8), np.uint8)
        pixels[0, :3] = self.number, len(self.begun), 9
        return Frame(pixels, self.name)


def rig(sensors, **keys):
    return TileCamera([LiveCamera(one, LiveConfig()) for one in sensors], TilesConfig(**keys))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"grid": "3x2"}, [(1, 1), (2, 1), (1, 2), (2, 2), (1, 3), (2, 3)]),
        ({"grid": "2x3", "order": "columns"}, [(1, 1), (1, 2), (1, 3), (2, 1), (2, 2), (2, 3)]),
    ],
)
def test_two_cameras_and_three_steps_fill_the_grid_in_order(keys, expected):
    sensors, trigger = [Sensor(1), Sensor(2)], time.monotonic()
    capture = rig(sensors, step_s=0.05, **keys).grab(30, trigger)
    assert [tuple(frame.pixels[0, :2]) for frame in capture.tiles.frames] == expected
    assert np.array(sensors[1].begun) - trigger == pytest.approx([0, 0.05, 0.1], abs=1e-6)


def test_a_silent_or_unplugged_camera_is_named():
    silent = rig([Sensor(1), Sensor(2, frames=0)], grid="1x2", wait_s=0.1)
    assert silent.grab(0.2, time.monotonic()) is None  # a trigger has its own deadline
    assert silent.missing == "tile 2 (row 1, column 2) is missing"
    assert silent.grab(30).fault == "tile 2 (row 1, column 2) is missing"
    with pytest.raises(CameraError, match="camera 2 of 2: camera2 failed: unplugged"):
        rig([Sensor(1), Sensor(2, broken=True)], grid="1x2").open()


A, B = ({"kind": "v4l2", "device": number} for number in (0, 1))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"cameras": [A, B]}, "use it with `tiles`"),
        ({"cameras": [A, B], "camera": A, "tiles": "1x2"}, "in place of `camera`"),
        ({"cameras": [A, A], "tiles": "1x2"}, "listed twice"),
        ({"cameras": [A, B], "tiles": "1x3"}, "evenly"),
        ({"cameras": [A, {"kind": "folder", "path": "."}], "tiles": "1x2"}, "only folders"),
        ({"cameras": [A, {**B, "widht": 9}], "tiles": "1x2"}, "cameras.1.widht.*mean width"),
        ({"camera": A, "tiles": "1x2"}, "time the 2 shots"),
        ({"camera": A, "tiles": {"grid": "1x2", "step_s": 1}}, "and a trigger"),
        ({"camera": A, "tiles": {"grid": "1x2", "step_s": 11}, "trigger": "interval"}, "later"),
        ({"tiles": {"grid": "1x2", "names": "{id}_{tile}"}}, "tiles.names: .* use {part}"),
        ({"tiles": {"grid": "1x2", "names": "{part}_{tile}.png"}}, "leave the file's ending"),
        ({"camera": A, "tiles": "9x9"}, "1 to 64 tiles"),
    ],
)
def test_a_rig_that_cannot_work_is_refused(keys, words):
    with pytest.raises(ConfigError, match=words):
        resolve_config(keys)
