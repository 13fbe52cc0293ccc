"""A picture that one part has had answers no other."""

import cv2
import numpy as np
import pytest
from station_rig import PATIENCE_S

from edge_el.cameras import Capture
from edge_el.config import resolve_config
from edge_el.frame import Frame
from edge_el.station.repeats import Repeats
from edge_el.stitching.tiles import Tiles

FOLDER, LIVE = {"kind": "folder", "path": "."}, {"kind": "v4l2"}


def capture(*seeds):
    """Seed 0 is a blank picture."""
    noise = (np.random.default_rng(seed).integers(0, 9, (8, 8)) * bool(seed) for seed in seeds)
    frames = tuple(Frame(pixels.astype(np.uint8)) for pixels in noise)
    tiles = Tiles((1, len(frames)), frames) if len(frames) > 1 else None
    return Capture("part", None if tiles else frames[0], tiles=tiles)


@pytest.mark.parametrize(
    ("camera", "trigger", "first", "second", "stale"),
    [
        (FOLDER, "serial", [1], [1], "the frame"),
        (FOLDER, "serial", [1, 2], [1, 2], "tile 1"),
        (FOLDER, "serial", [1, 2], [3, 4], None),
        (FOLDER, "serial", [0], [0], None),
        (FOLDER, {"kind": "serial", "allow_repeats": True}, [1], [1], None),
        (FOLDER, "free", [1], [1], None),
        (FOLDER, "free", [1, 2], [1, 2], None),
        (FOLDER, "free", [1, 2], [3, 2], "tile 2"),
        (LIVE, "free", [1], [1], "the frame"),
        (LIVE, "interval", [1, 2], [1, 2], "tile 1"),
    ],
)
def test_which_repeats_are_refused(camera, trigger, first, second, stale):
    journal = set()
    config = resolve_config({"camera": camera, "trigger": trigger, "serial": {"port": "tty"}})
    repeats = Repeats(config, journal.__contains__)
    journal.update(repeats.checked(capture(*first)).keys)
    answer = repeats.checked(capture(*second))
    assert answer.fault.startswith(stale) if stale else answer.fault is None
    assert bool(answer.frame or answer.tiles) == (stale is None)


def test_also_in_another_format_and_after_a_restart(make_station, plc, pictures):
    trigger = {"kind": "serial", "deadline_s": PATIENCE_S, "allow_repeats": False}
    station = make_station(serial=plc.section, trigger=trigger).start()
    pixels = cv2.imdecode(np.frombuffer(pictures.good, np.uint8), cv2.IMREAD_GRAYSCALE)
    files = {"a.png": pixels, "b.png": pixels, "c.bmp": pixels, "d.png": pixels[::-1]}
    for count, (name, picture) in enumerate(files.items(), 1):
        if name == "c.bmp":
            station.stop()
            station.start()
        plc.trigger()
        station.present(name, cv2.imencode(name[1:], picture)[1].tobytes())
        plc.wait_for(count)
    assert [verdict for _, _, verdict in plc.verdicts()] == ["PASS", "ERROR", "ERROR", "PASS"]
    assert station.log.count("the very picture that an earlier part had") == 2
