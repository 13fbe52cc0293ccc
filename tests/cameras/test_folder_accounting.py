"""Every file that the watched folder saw ends as one capture, or as one counted and logged loss."""

import os
import random
import shutil
import time

import cv2
import numpy as np
import pytest
from imaging_scenes import real_cell

from edge_el.cameras import CameraError, make_camera
from edge_el.config.camera import FolderConfig

pytestmark = pytest.mark.quick

CELL = real_cell()
WAIT = 20


def image(number=0, suffix=".png"):
    return cv2.imencode(suffix, np.roll(CELL, number, axis=0))[1].tobytes()


class Watcher:
    """A folder camera, and a journal that outlives it."""

    def __init__(self, folder):
        self.folder, self.journal = folder, set()

    def start(self, **settings):
        config = FolderConfig(kind="folder", path=self.folder, **{"settle_s": 0, **settings})
        self.camera = make_camera(config, self.journal.__contains__, self.journal.update)
        self.camera.open()
        return self.camera

    def take(self, timeout=WAIT, after=None):
        if capture := self.camera.grab(timeout, after):
            self.journal.update(capture.keys)
        return capture

    def write(self, name, data):
        time.sleep(0.015)  # file times are coarser than the monotonic clock
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_bytes(data)


@pytest.fixture
def watcher(tmp_path):
    (tmp_path / "incoming").mkdir()
    return Watcher(tmp_path / "incoming")


@pytest.mark.parametrize("suffix", [".png", ".bmp", ".jpg"])
@pytest.mark.parametrize("how", ["in place", "renamed over"])
def test_a_file_overwritten_in_the_queue_is_one_loss(watcher, how, suffix, caplog):
    camera, name = watcher.start(), f"latest{suffix}"
    for number in range(4):
        if how == "in place":
            watcher.write(name, image(number, suffix))
        else:
            watcher.write("next.tmp", image(number, suffix))
            os.replace(watcher.folder / "next.tmp", watcher.folder / name)
        camera.look_ahead()
    assert (camera.lost, camera.queue_length) == (3, 1)
    assert caplog.text.count(f"{name} was not judged: it was overwritten") == 3
    assert watcher.take().source == name
    assert (watcher.take(0.1), camera.queue_length) == (None, 0)


def test_a_file_moved_out_of_the_queue_is_a_loss_but_a_renamed_one_is_not(watcher, caplog):
    camera = watcher.start()
    for name in ("moved.png", "renamed.png", "notes.txt"):
        watcher.write(name, image() if name != "notes.txt" else b"shift 2")
    camera.look_ahead()
    (watcher.folder / "moved.png").rename(watcher.folder.parent / "moved.png")
    (watcher.folder / "renamed.png").rename(watcher.folder / "final.png")
    (watcher.folder / "notes.txt").unlink()
    assert watcher.take().source == "final.png"
    assert (watcher.take(0.1), camera.lost) == (None, 1)
    assert "moved.png was not judged: it was moved away" in caplog.text


def test_files_that_went_with_their_folder_are_counted_when_it_is_back(watcher):
    watcher.write("a.png", image())
    camera = watcher.start()
    shutil.rmtree(watcher.folder)
    with pytest.raises(CameraError):
        camera.grab(WAIT)
    watcher.write("b.png", image())
    assert (watcher.take().source, camera.lost) == ("b.png", 1)


@pytest.mark.parametrize("reserved", [False, True])
def test_a_file_that_is_written_slowly_is_no_loss(watcher, reserved):
    camera, data = watcher.start(), image(suffix=".tif")
    with (watcher.folder / "slow.tif").open("wb", buffering=0) as file:
        file.truncate(len(data) * reserved)
        file.write(data[:4] + bytes(4))  # the place of the directory is filled in last
        for start in range(8, len(data), 20_000):
            camera.look_ahead()
            time.sleep(0.015)
            file.write(data[start : start + 20_000])
        file.seek(4)
        file.write(data[4:8])
    assert np.array_equal(watcher.take().frame.pixels, CELL)
    assert camera.lost == 0


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("written", [0, 20, 5000])
def test_a_copy_that_goes_on_after_its_error_gets_no_second_verdict(watcher, written, restart):
    camera, data = watcher.start(give_up_s=0.05), image()
    with (watcher.folder / "a.png").open("wb", buffering=0) as file:
        file.write(data[:written])
        assert watcher.take().fault
        for piece in (data[written:9000], data[9000:]):
            camera = watcher.start(give_up_s=0.05) if restart else camera
            file.write(piece)
            assert watcher.take(0.15) is None
    assert camera.lost == 0
    watcher.start()
    assert watcher.take(0.1) is None
    watcher.write("a.png", image(1))
    assert watcher.take().frame


def test_a_copy_begun_before_a_restart_answers_no_later_trigger(watcher):
    watcher.write("a.png", image()[:5000])
    watcher.start().drop_earlier(time.monotonic())
    watcher.start()
    trigger = time.monotonic()
    watcher.write("a.png", image())
    assert watcher.take(0.15, trigger) is None


def test_another_picture_under_the_name_of_an_unreadable_one_is_a_new_part(watcher):
    watcher.start(give_up_s=0.05)
    watcher.write("a.png", image()[:5000])
    assert watcher.take().fault
    watcher.write("a.png", image(1))
    assert watcher.take().frame


@pytest.mark.parametrize("restart", [False, True])
def test_touching_or_renaming_makes_no_new_part_but_copying_does(watcher, restart):
    camera, folder = watcher.start(), watcher.folder
    watcher.write("a.png", image())
    assert watcher.take()
    for change in (
        lambda: os.utime(folder / "a.png", (2000, 2000)),
        lambda: (folder / "a.png").rename(folder / "done-a.png"),
    ):
        change()
        camera = watcher.start() if restart else camera
        assert watcher.take(0.1) is None
    shutil.copy2(folder / "done-a.png", folder / "b.png")
    assert watcher.take().source == "b.png"
    (folder / "b.png").unlink()  # the next file may well get its inode number
    time.sleep(0.015)
    shutil.copy2(folder / "done-a.png", folder / "c.png")
    assert (watcher.take().source, camera.lost) == ("c.png", 0)


def test_a_file_without_a_trigger_is_lost_once_and_answers_no_later_one(watcher):
    camera, data = watcher.start(), image()
    watcher.write("early.png", data)
    watcher.write("paused.png", data[:5000])
    camera.drop_earlier(time.monotonic())
    assert (camera.lost, camera.queue_length) == (2, 0)
    trigger = time.monotonic()
    watcher.write("paused.png", data)
    (watcher.folder / "early.png").rename(watcher.folder / "renamed.png")
    assert watcher.take(0.1, trigger) is None
    watcher.write("renamed.png", image(1))
    assert watcher.take(WAIT, trigger).source == "renamed.png"
    assert camera.lost == 2
    camera = watcher.start()
    camera.drop_earlier(time.monotonic())
    assert camera.lost == 0


@pytest.mark.parametrize("name", ["a.webp", "a.fits", "a.heic"])
def test_what_looks_like_a_picture_but_cannot_be_read_is_an_error(watcher, name):
    watcher.write(name, b"no picture")
    watcher.start(give_up_s=0.05)
    assert name in watcher.take().fault


def test_a_table_of_temperatures_is_a_picture_only_to_a_thermal_station(watcher):
    np.savetxt(watcher.folder / "a.csv", 20 + CELL[:40, :24] / 10, "%.1f", delimiter=",")
    assert watcher.start().grab(0.1) is None
    camera = make_camera(FolderConfig(kind="folder", path=watcher.folder), tables=True)
    assert camera.grab(WAIT).frame.pixels.shape == (40, 24)


def test_subfolders_are_watched_as_they_come_and_go(watcher):
    watcher.write("2026/03/01/a.png", image())
    watcher.write(".thumbnails/a.png", image())
    (watcher.folder / "2026" / "loop").symlink_to(watcher.folder)
    watcher.start()
    assert watcher.take(0.1) is None
    camera = watcher.start(subfolders=True)
    assert watcher.take().path == "2026/03/01/a.png"
    for _ in range(2):
        trigger = time.monotonic()
        watcher.write("2026/04/01/a.png", image())
        capture = watcher.take(WAIT, trigger)
        assert (capture.source, capture.path) == ("a.png", "2026/04/01/a.png")
        shutil.rmtree(watcher.folder / "2026" / "04")
        assert watcher.take(0.1) is None
    (watcher.folder / "2026").rename(watcher.folder / "archive")
    assert (watcher.take(0.2), camera.lost) == (None, 0)


def test_a_poll_looks_at_few_of_the_old_subfolders_yet_notices_any(watcher, monkeypatch):
    for day in range(1000):
        (watcher.folder / str(day)).mkdir()
    camera, looks, real_stat = watcher.start(subfolders=True), [], os.stat
    with monkeypatch.context() as patch:
        patch.setattr(os, "stat", lambda path: looks.append(path) or real_stat(path))
        assert camera.grab(0) is None
    assert len(looks) < 200
    watcher.write("7/a.png", image())
    assert watcher.take().path == "7/a.png"


@pytest.mark.parametrize("seed", range(4))
def test_whatever_is_done_to_the_files_each_picture_is_taken_or_lost_once(watcher, seed):
    camera, chance = watcher.start(subfolders=True), random.Random(seed)
    written, taken = 0, []
    for step in range(60):
        files = sorted(watcher.folder.rglob("*.npy"))
        action = chance.choice(["write", "write", "take", "touch", "rename", "delete"])
        if action == "write" or not files:
            written += 1
            np.save(watcher.folder.parent / "picture.npy", np.full((9, 9), written, np.uint8))
            name = chance.choice(["a.npy", "b.npy", "day/a.npy"])
            watcher.write(name, (watcher.folder.parent / "picture.npy").read_bytes())
        elif action == "take":
            taken.append(watcher.take(0))
        elif action == "touch":
            os.utime(chance.choice(files), (step, step))
        elif action == "rename":
            (file := chance.choice(files)).rename(
                file.with_name(chance.choice([f"{step}.npy", "a.npy"]))
            )
        else:
            chance.choice(files).unlink()
        time.sleep(0.005)
        camera.look_ahead()
    taken += iter(lambda: watcher.take(0.1), None)
    numbers = [capture.frame.pixels[0, 0] for capture in taken if capture]
    assert len(set(numbers)) == len(numbers) == written - camera.lost
