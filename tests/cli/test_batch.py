import os
import signal
import threading
import time
from dataclasses import replace
from functools import partial

import cv2
import pytest
from modules import CRACKED, module_cells, module_frame

from edge_el import Inspector, read_frame
from edge_el.cli import batch, main
from edge_el.cli.batch import in_order, judged, load


@pytest.fixture(autouse=True)
def memory_for_every_worker(monkeypatch):
    """This process's peak, by which workers are counted, is that of all the tests before."""
    monkeypatch.setattr(batch, "workers_that_fit", lambda wanted: wanted)


@pytest.fixture(scope="module")
def inspector():
    return Inspector({"model": {"name": "lite0", "threads": 2}}, layout="cell")


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cells")
    for number, cell in enumerate(module_cells(CRACKED)[:16]):
        cv2.imwrite(str(folder / f"{number}.png"), cell)
    (folder / "5.png").write_text("not a picture")
    return [str(folder / f"{number}.png") for number in range(16)]


def inspect_each(inspector, paths, read):
    return in_order(partial(judged, inspector), paths, 2, partial(load, read))


def comparable(inspected):
    return [
        (path, [replace(result, id="", timing_ms={}) for result in results])
        for path, _, results in inspected
    ]


def one_by_one(inspector, paths):
    return comparable(next(inspect_each(inspector, [path], read_frame)) for path in paths)


def test_workers_give_the_same_results_in_the_same_order(inspector, paths, tmp_path):
    def read(path):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(0.3 if path == paths[1] else 0)  # later files overtake it
        return read_frame(path)

    inspected = list(inspect_each(inspector, paths, read))
    assert len(list(tmp_path.iterdir())) == 3  # this process and two workers
    assert comparable(inspected) == one_by_one(inspector, paths)
    assert (inspected[9].frame.pixels == read_frame(paths[9]).pixels).all()
    assert inspected[5].results[0].verdict == "error"


def test_a_slow_reader_holds_the_workers_back(inspector, paths, tmp_path):
    def read(path):
        (tmp_path / os.path.basename(path)).touch()
        return read_frame(path)

    inspected = inspect_each(inspector, paths, read)
    assert [next(inspected).path for _ in range(2)] == paths[:2]
    time.sleep(1)
    inspected.close()
    assert len(list(tmp_path.iterdir())) <= 1 + 2 * 3


def test_without_workers_the_next_file_is_read_while_this_one_is_judged():
    was_read = [threading.Event() for _ in range(3)]

    def read(number):
        was_read[number].set()
        return number

    assert all(in_order(lambda n: n != 1 or was_read[2].wait(30), range(3), 2, read))


def test_a_killed_worker_loses_no_file(inspector, paths, capsys):
    parent = os.getpid()

    def read(path):
        if path == paths[8] and os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)
        return read_frame(path)

    assert comparable(inspect_each(inspector, paths, read)) == one_by_one(inspector, paths)
    assert "one by one" in capsys.readouterr().err


def test_workers_judge_modules_after_the_threads_have_run(tmp_path, capsys):
    """The threads that shared the first module's cells do not exist in a forked worker."""
    frame = module_frame(CRACKED, cell_size=(80, 80))[0]
    for number in range(5):
        cv2.imwrite(str(tmp_path / f"{number}.png"), frame)
    (tmp_path / "c.yaml").write_text("{layout: 6x10, model: {name: lite0, threads: 2}}")
    assert main(["inspect", str(tmp_path), "--config", str(tmp_path / "c.yaml")]) == 1
    assert capsys.readouterr().out.endswith("0 pass, 5 fail, 0 error\n")
