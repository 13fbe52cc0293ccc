import itertools
import os
import shutil
import threading
import time

import cv2
import numpy as np
import pytest
from imaging_scenes import real_cell

from edge_el.cameras import CameraError, make_camera
from edge_el.cameras.folder_watch import file_key
from edge_el.config import load_config
from edge_el.config.camera import FolderConfig

pytestmark = pytest.mark.quick

CELL = real_cell()
WAIT = 20  # only a failing test waits this long


def image(suffix=".bmp", pixels=CELL):
    return cv2.imencode(suffix, pixels)[1].tobytes()


def watch(folder, journal=(), **settings):
    settings = {"settle_s": 0.02, **settings}
    remember = journal.update if isinstance(journal, set) else lambda keys: None
    config = FolderConfig(kind="folder", path=folder, **settings)
    camera = make_camera(config, journal.__contains__, remember)
    camera.open()
    return camera


def test_the_smallest_config_watches_a_folder_beside_it(tmp_path):
    (tmp_path / "incoming").mkdir()
    (tmp_path / "incoming" / "a.PNG").write_bytes(image(".png"))
    (tmp_path / "station.yaml").write_text("camera: {kind: folder, path: incoming}")
    capture = make_camera(load_config(tmp_path / "station.yaml").camera).grab(WAIT)
    assert (capture.source, capture.fault) == ("a.PNG", None)
    assert np.array_equal(capture.frame.pixels, CELL)
    assert os.listdir(tmp_path / "incoming") == ["a.PNG"]


def test_each_file_is_journalled_once_in_order_across_crashes(tmp_path):
    names = [f"{letter}.bmp" for letter in "zcxbya"]
    for age, name in enumerate(names):
        (tmp_path / name).write_bytes(image())
        os.utime(tmp_path / name, (1000 + age, 1000 + age))
    journal = {}
    for _ in range(3):
        camera = watch(tmp_path, journal)
        for _ in range(2):
            capture = camera.grab(WAIT)
            journal[capture.key] = capture.source
        camera.grab(0.1)  # taken, but the process dies before its result is stored
    assert list(journal.values()) == names
    (tmp_path / "a.bmp").chmod(0o600)
    assert watch(tmp_path, journal).grab(0.1) is None


def test_after_closing_only_what_was_not_journalled_is_offered_again(tmp_path):
    for name in ("a.bmp", "b.bmp"):
        (tmp_path / name).write_bytes(image())
    journal = set()
    camera = watch(tmp_path, journal)
    journal.add(camera.grab(WAIT).key)
    lost = camera.grab(WAIT)
    camera.close()
    assert camera.grab(WAIT).key == lost.key
    assert camera.grab(0.1) is None


def test_keys_are_those_of_stored_journals():
    assert (
        file_key("m17.png", (1234, 1700000000_000000000))
        == "file1:acdbfb1d173df269a5352fb046cf683d"
    )


@pytest.mark.parametrize("how", ["rewritten", "renamed over", "deleted first"])
def test_a_name_used_again_is_a_new_part(how, tmp_path):
    path = tmp_path / "latest.bmp"
    path.write_bytes(image())
    camera = watch(tmp_path)
    first = camera.grab(WAIT)
    if how == "deleted first":
        path.unlink()
    target = tmp_path / "latest.bmp.tmp" if how == "renamed over" else path
    target.write_bytes(image(pixels=CELL.T))
    target.replace(path)
    second = camera.grab(WAIT)
    assert second.key != first.key
    assert np.array_equal(second.frame.pixels, CELL.T)
    assert camera.grab(0.1) is None


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".bmp", ".pgm"])
def test_a_half_written_file_is_waited_for_and_holds_up_no_other(suffix, tmp_path):
    camera, data = watch(tmp_path, give_up_s=60), image(suffix)
    with (tmp_path / f"slow{suffix}").open("wb", buffering=0) as file:
        assert camera.grab(0.1) is None
        file.write(data[: len(data) // 2])
        assert camera.grab(0.1) is None
        (tmp_path / "quick.bmp").write_bytes(image())
        assert camera.grab(WAIT).source == "quick.bmp"
        file.write(data[len(data) // 2 :])
    assert camera.grab(WAIT).frame.pixels.shape == CELL.shape
    assert camera.grab(0.1) is None


def test_a_file_that_stays_unreadable_is_one_fault_with_its_name(tmp_path):
    (tmp_path / "cut.png").write_bytes(image(".png")[:900])
    camera = watch(tmp_path, give_up_s=0.1)
    capture = camera.grab(WAIT)
    assert (capture.source, capture.frame) == ("cut.png", None)
    assert "cut short" in capture.fault
    assert camera.grab(0.2) is None
    assert watch(tmp_path, {capture.key}, give_up_s=0.1).grab(0.3) is None


def test_only_images_are_taken_whatever_their_names(tmp_path):
    odd = os.fsdecode(b"caf\xe9 '; --\n.0017")
    for name in (".hidden.bmp", "a.bmp.part", odd):
        (tmp_path / name).write_bytes(image())
    (tmp_path / "notes.txt").write_text("shift 2")
    (tmp_path / "folder.png").mkdir()
    (tmp_path / "loop.png").symlink_to("loop.png")
    os.mkfifo(tmp_path / "pipe.png")
    camera = watch(tmp_path, give_up_s=0.05)
    capture = camera.grab(WAIT)
    assert capture.source == odd and capture.key.isascii()
    assert camera.grab(0.2) is None


def test_a_trigger_takes_only_a_file_that_was_begun_after_it(tmp_path):
    camera, data = watch(tmp_path, give_up_s=60), image()
    (tmp_path / "begun.bmp").write_bytes(data[:500])
    camera.grab(0.1)
    (tmp_path / "before.bmp").write_bytes(data)
    os.utime(tmp_path / "before.bmp", (time.time() + 3600,) * 2)
    trigger = time.monotonic()
    (tmp_path / "begun.bmp").write_bytes(data)
    assert camera.grab(0.2, after=trigger) is None
    (tmp_path / "after.bmp").write_bytes(data)
    os.utime(tmp_path / "after.bmp", (1000, 1000))  # copied with its old date
    assert camera.grab(WAIT, after=trigger).source == "after.bmp"
    assert {camera.grab(WAIT).source for _ in range(2)} == {"begun.bmp", "before.bmp"}


def test_a_file_that_came_while_the_station_was_busy_answers_its_trigger(tmp_path):
    camera, trigger = watch(tmp_path), time.monotonic()
    time.sleep(0.05)
    (tmp_path / "a.bmp").write_bytes(image())
    assert camera.grab(WAIT, after=trigger).source == "a.bmp"


@pytest.mark.parametrize("skew", [-3600, 3600])
def test_a_file_servers_clock_does_not_matter(skew, tmp_path, monkeypatch):
    real_time = time.time
    monkeypatch.setattr(time, "time", lambda: real_time() + skew)
    camera = watch(tmp_path)
    (tmp_path / "before.bmp").write_bytes(image())
    trigger = time.monotonic()
    assert camera.grab(0.2, after=trigger) is None
    (tmp_path / "after.bmp").write_bytes(image())
    assert camera.grab(WAIT, after=trigger).source == "after.bmp"


def test_a_lost_folder_is_a_broken_camera_until_it_is_back(tmp_path):
    folder = tmp_path / "share"
    folder.mkdir()
    camera = watch(folder)
    shutil.rmtree(folder)
    with pytest.raises(CameraError, match="share: No such file"):
        camera.grab(WAIT)
    folder.mkdir()
    (folder / "a.bmp").write_bytes(image())
    assert camera.grab(WAIT).source == "a.bmp"


def test_no_file_is_lost_when_the_journal_cannot_be_asked(tmp_path):
    answers = iter([])
    camera = make_camera(FolderConfig(kind="folder", path=tmp_path), lambda key: next(answers))
    camera.open()
    (tmp_path / "a.bmp").write_bytes(image())
    with pytest.raises(StopIteration):
        camera.grab(WAIT)
    answers = itertools.repeat(False)
    assert camera.grab(WAIT).source == "a.bmp"


def test_a_poll_looks_at_few_of_the_old_files_yet_notices_any_of_them(tmp_path, monkeypatch):
    for number in range(3000):
        (tmp_path / f"{number}.bmp").touch()
    journal = {file_key(p.name, (0, p.stat().st_mtime_ns)) for p in tmp_path.iterdir()}
    camera, looks, real_stat = watch(tmp_path, journal), [], os.stat
    with monkeypatch.context() as patch:
        patch.setattr(os, "stat", lambda path: looks.append(path) or real_stat(path))
        assert camera.grab(0) is None
    assert len(looks) < 200
    (tmp_path / "7.bmp").write_bytes(image())
    assert camera.grab(WAIT).source == "7.bmp"


def test_files_from_a_busy_writer_all_arrive_whole_and_once(tmp_path):
    def write():
        for number in range(40):
            data = image(".png", CELL[:40, :40] // 2 + number)
            with (tmp_path / f"{number}.png").open("wb", buffering=0) as file:
                file.write(data[:200])
                time.sleep(0.001 * number)
                file.write(data[200:])

    camera, writer = watch(tmp_path, give_up_s=60), threading.Thread(target=write)
    writer.start()
    captures = [camera.grab(WAIT) for _ in range(40)]
    writer.join()
    found = {each.source: each.frame.pixels[0, 0] - CELL[0, 0] // 2 for each in captures}
    assert found == {f"{number}.png": number for number in range(40)}
    assert camera.grab(0.1) is None


@pytest.mark.parametrize("name", ["a.NEF", "a.cr3"])
def test_a_lone_raw_file_is_an_error(name, tmp_path):
    camera = watch(tmp_path, give_up_s=0.1)
    (tmp_path / name).write_bytes(image(".tif") if name == "a.NEF" else b"no TIFF")
    capture = camera.grab(WAIT)
    assert (capture.source, capture.frame) == (name, None)
    assert "raw" in capture.fault


@pytest.mark.parametrize("names", [("a.NEF", "A.jpg"), ("A.jpg", "a.NEF")])
def test_a_raw_file_beside_its_picture_is_neither_a_part_nor_a_loss(names, tmp_path):
    camera, taken = watch(tmp_path, give_up_s=60), []
    for name in names:
        (tmp_path / name).write_bytes(image(".jpg"))
        taken += filter(None, [camera.grab(WAIT if name == "A.jpg" else 0.3)])
    (tmp_path / "A.jpg").unlink()
    assert camera.grab(0.2) is None
    assert [capture.source for capture in taken] == ["A.jpg"]
    assert (camera.queue_length, camera.lost) == (0, 0)
