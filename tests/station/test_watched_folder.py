"""The real process on a folder whose files are overwritten, moved, touched and slowly copied."""

import os

from station_rig import until

HOLD_THE_INSPECTOR = """
import os, time
from edge_el.inspector import Inspector
inspect = Inspector.inspect

def held_inspect(*args, **kwargs):
    while os.path.exists("hold"):
        time.sleep(0.02)
    return inspect(*args, **kwargs)

Inspector.inspect = held_inspect
"""


def test_behind_a_backlog_the_queue_shows_and_each_loss_is_counted(make_station, plc, pictures):
    station = make_station(serial=plc.section)
    (station.folder / "sitecustomize.py").write_text(HOLD_THE_INSPECTOR)
    paths = [str(station.folder), *filter(None, [os.environ.get("PYTHONPATH")])]
    station.environment["PYTHONPATH"] = os.pathsep.join(paths)
    station.start()
    (station.folder / "hold").touch()
    for name in ("1.png", "2.png", "latest.png", "moved.png"):
        station.drop(name, pictures.good)
    # While the first is judged, the second has been read already.
    until(lambda: (station.health()["state"], station.health()["files_waiting"]) == ("busy", 2))
    station.drop("latest.png", pictures.bad)
    (station.incoming / "moved.png").unlink()
    until(lambda: station.health()["dropped"]["files"] == 2)
    (station.folder / "hold").unlink()
    assert plc.wait_for(3)[2:] == [(3, "latest.png", "FAIL")]
    assert station.health()["files_waiting"] == 0
    station.stop()
    assert "latest.png was not judged: it was overwritten" in station.log
    assert "moved.png was not judged: it was moved away" in station.log


def test_a_paused_touched_or_renamed_file_has_one_verdict(make_station, plc, pictures):
    camera = {"kind": "folder", "path": "incoming", "subfolders": True, "give_up_s": 0.3}
    station = make_station(serial=plc.section, camera=camera).start()
    (day := station.incoming / "2026-03-01").mkdir()
    with (day / "paused.png").open("wb", buffering=0) as file:
        file.write(pictures.good[:5000])
        plc.wait_for(1)
        file.write(pictures.good[5000:])
    until(lambda: "paused.png is not a new part" in station.log)
    station.drop("a.png", pictures.good)
    plc.wait_for(2)
    station.stop()
    (station.incoming / "a.png").rename(day / "done.png")
    (day / "done.png").touch()
    station.start().drop("b.png", pictures.bad)
    expected = [(1, "2026-03-01/paused.png", "ERROR"), (2, "a.png", "PASS"), (3, "b.png", "FAIL")]
    assert plc.wait_for(3) == expected
