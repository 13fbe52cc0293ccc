"""The stations that the releases ran for the record, and that the tests run again."""

import os
import time

import cv2
import numpy as np
import yaml
from released import BUNDLE, FIRST, PICTURES
from station_rig import PATIENCE_S, png, until

SMALL_MODEL = {"name": str(BUNDLE), "threads": 1}
# The files of the recorded journal, in order. The broker was away for the last two.
JOURNAL_PARTS = {
    "M-1.png": "sound-module.png",
    "M-2.png": "faulty-module.png",
    "=Zelle ä,3.png": "black.png",
    "M-4.png": "sound-module.png",
}
SENT_PARTS = 2
# A sound module gets the second grade.
_GRADES = {"A": {"cell": {"max_score": 0}}, "B": {}}
GRADED_PRODUCT = {"products": {"m12": {"layout": "3x4", "recipe": {"grades": _GRADES}}}}


def journal_keys(release):
    """The config of the station that wrote a release's journal, but for its model."""
    if release == FIRST:
        return {"layout": "3x4"}
    return GRADED_PRODUCT | {"journal": {"keep_passed": True}, "review": {"queue_days": 36_500}}


def triggered(make_station, kind, **keys):
    """A running station with the trigger section of a release, to which the rig would add keys."""
    station = make_station(model=SMALL_MODEL, **keys)
    trigger = {"trigger": {"kind": kind, "deadline_s": PATIENCE_S}}
    station.config.write_text(yaml.safe_dump(yaml.safe_load(station.config.read_text()) | trigger))
    return station.start()


def exposure(picture, gain=1.0):
    """A picture as a PNG file. Like a camera's, it differs a little each time."""
    pixels = np.uint8(gain * cv2.imread(str(PICTURES / picture), cv2.IMREAD_GRAYSCALE))
    pixels[0, :64] ^= np.unpackbits(np.frombuffer(time.monotonic_ns().to_bytes(8, "big"), np.uint8))
    return png(pixels)


def present(station, picture):
    station.present(f"{time.monotonic_ns()}.png", exposure(picture))


def show_cells_until(station, gain, condition, most):
    """A station without a trigger judges one sound cell after another."""
    for count in range(1, most + 1):
        station.drop(f"{count}.png", exposure("sound-cell.png", gain))
        station.wait_for(count)
        time.sleep(0.05)  # the drift watch rests, and skips the parts that come meanwhile
        if condition():
            return
    raise AssertionError(f"not within {most} parts: {station.health()}")


def drop_journal_part(station, name):
    """With a fixed time, since a station knows a file again by its name, size and time."""
    arriving = station.folder / "arriving"
    arriving.write_bytes((PICTURES / JOURNAL_PARTS[name]).read_bytes())
    os.utime(arriving, (1_700_000_000, 1_700_000_000))
    arriving.rename(station.incoming / name)


def three_parts_on_serial(make_station, plc, broker, subscriber):
    """A running station that has passed one module, failed one and refused a black frame."""
    station = triggered(
        make_station,
        "serial",
        layout="3x4",
        serial=plc.section | {"heartbeat_s": 0.2},
        mqtt=broker.section | {"health_s": 1},
    )
    parts = {
        b"$TRIGGER,M-1042*13\r\n": "sound-module.png",
        b"TRIGGER,BYPASS%2C1\n": "faulty-module.png",
        b"$TRIGGER*58\r\n": "black.png",
    }
    for count, (line, picture) in enumerate(parts.items(), 1):
        until(lambda: station.health()["state"] == "ready")
        plc.send(line)
        present(station, picture)
        plc.wait_for(count)
    subscriber.wait_for(len(parts))
    until(lambda: subscriber.payloads("health"), "a health report on MQTT")
    return station
