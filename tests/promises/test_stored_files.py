"""The bundles, taught files, calibrations and regrade progress of the releases open whole."""

import json
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import observe
import pytest
from edge_el_tools.regrade.progress import open_progress
from released import (
    BUNDLE,
    FIRST,
    HERE,
    INPUT,
    PICTURES,
    RELEASES,
    SECOND,
    broken,
    extract_release,
    recorded,
    since,
)

from edge_el import Inspector, read_frame
from edge_el.imaging.calibration import load_calibration, save_calibration
from edge_el.imaging.correction import Corrector

CELLS = ("sound-cell.png", "cracked-cell.png", "dark-cell.png")
JUDGED = {release: recorded(release, "judged-cells") for release in RELEASES}
LESSONS = [(release, lesson) for release in RELEASES for lesson in JUDGED[release]["taught"]]


def differences(then, now):
    """Int8 engines round differently from one processor to another, by less than this."""
    faults = []
    for old, new in zip(then, now, strict=True):
        novelty = old["novelty"] and pytest.approx(old["novelty"], rel=0.1)
        faults += broken(old | {"novelty": novelty}, new, tolerance=0.03)
    return faults


@pytest.mark.parametrize("release", RELEASES)
def test_a_bundle_gives_the_same_scores(release, tmp_path):
    bundle = BUNDLE
    if release != FIRST:
        bundle = extract_release(release, tmp_path, "models/lite0") / "models/lite0"
    for backend, then in JUDGED[release]["bundle"].items():
        now = observe.judged_cells({"model": {"name": str(bundle), "backend": backend}}, *CELLS)
        assert not differences(then, now)


@pytest.mark.parametrize(("release", "lesson"), LESSONS)
def test_a_taught_file_keeps_its_model_and_its_scores(release, lesson):
    """Whichever weights the name stands for today, the config is not edited after an upgrade."""
    section = {"name": lesson.partition("+")[0], "taught": HERE / release / f"taught-{lesson}.json"}
    now = observe.judged_cells({"model": section}, *CELLS, *(HERE / release).glob("*-cell.png"))
    assert not differences(JUDGED[release]["taught"][lesson], now)


@pytest.mark.parametrize("release", RELEASES)
def test_so_does_a_taught_station_that_names_no_model(make_station, release):
    taught = HERE / release / "taught-b0.json"
    station = make_station(model={"taught": str(taught)}, recipe={}).start()
    for count, name in enumerate(CELLS, 1):
        station.drop(name, (PICTURES / name).read_bytes())
        station.wait_for(count)
    station.stop()
    results = observe.json_lines("edge-el", "results", "--config", station.config)
    then = JUDGED[release]["taught"]["b0"][: len(CELLS)]
    assert not differences(then, map(observe.cell_summary, results))
    assert {result["model"] for result in results} == {json.loads(taught.read_text())["checksum"]}


def correction_error(file):
    """The largest difference from the frame as the release corrected it, in grey levels of 255."""
    inspector = Inspector({"imaging": {"calibration": str(file)}}, model=BUNDLE)
    # No public name gives the corrected pixels, and only they show that every part is applied.
    now = Corrector(inspector.config.imaging).correct(read_frame(PICTURES / "uncorrected-cell.png"))
    then = read_frame(PICTURES / "corrected-cell.png")
    return np.abs(now.pixels.clip(0).astype(float) - then.pixels).max()


def test_a_calibration_corrects_as_it_did():
    assert correction_error(INPUT / "calibration.npz") < 2


@pytest.mark.parametrize("part", ["dark", "gain", "bad_pixels", "lens"])
def test_each_part_of_the_calibration_counts(part, tmp_path):
    with np.load(INPUT / "calibration.npz") as stored:
        arrays = dict(stored)
    del arrays[part]
    np.savez(tmp_path / "less.npz", **arrays)
    assert correction_error(tmp_path / "less.npz") > 10


@pytest.mark.parametrize("release", since(SECOND))
def test_a_rig_joins_its_tiles_as_it_did(release, tmp_path):
    file = HERE / release / "rig.npz"
    (result,) = observe.inspect_tiles(tmp_path, imaging={"calibration": str(file)})
    now = observe.joined_cells(result)
    for name, then in recorded(release, "rig").items():
        assert np.array(now[name]["corners"]) == pytest.approx(np.array(then["corners"]), abs=2)
        assert now[name]["brightness"] == pytest.approx(then["brightness"], abs=0.05)
    # Tiles can be joined without a calibration too, so only this shows that all of it is read.
    save_calibration(load_calibration(file), tmp_path / "again.npz")
    with np.load(file) as stored, np.load(tmp_path / "again.npz") as again:
        for name in set(stored) - {"edge_el_calibration"}:
            assert np.array_equal(stored[name], again[name]), name


@pytest.mark.parametrize("release", since(SECOND))
def test_a_regrade_goes_on_beside_the_answers_of_a_release(release, tmp_path):
    """They are not used again, since an answer's key covers edge-el itself."""
    file = shutil.copy(HERE / release / "regrade.progress.sqlite", tmp_path)
    with closing(sqlite3.connect(file)) as db:
        answers = db.execute("SELECT key, details FROM answers").fetchall()
    options = observe.regrade_options(HERE / release / "state", tmp_path)
    assert observe.run("edge-el-tools", "regrade", *options)[0] == 0
    header, *rows = (tmp_path / "regrade.csv").read_text().splitlines()
    columns = recorded(release, "regrade")["columns"]
    assert header.split(",")[: len(columns)] == columns
    assert len(rows) == len(recorded(release, "journal")["results"])
    assert answers
    with open_progress(tmp_path / "regrade.progress.sqlite") as progress:
        assert [(key, progress[key].details) for key, _ in answers] == answers
