import json
import re
import shutil

import cv2
import numpy as np
import pytest
from archive_rig import Desk, made_result
from modules import SOUND, module_cells

from edge_el import Inspector, read_frame
from edge_el.cli import main
from edge_el.config.recipe import CellLimits, ModuleLimits
from edge_el.demo.simulated_module import assemble_module
from edge_el.frame import Frame
from edge_el.imaging.levels import measure_levels
from edge_el.qualification.stress import Stressed

# Brightness alone decides, so that these tests hold with any model.
CELL = dict.fromkeys(CellLimits.model_fields) | {"min_brightness": 0.5}
RECIPE = {
    "cell": CELL,
    "module": dict.fromkeys(ModuleLimits.model_fields),
    "max_faintest_crack": None,
}
KEYS = {"layout": "2x3", "model": "lite0", "recipe": RECIPE}
GOOD, BAD = (1, 0.95, 0.9, 0.85), (0.65, 0.6, 0.35, 0.3)


def picture(dimmed, first=0):
    """A small module in which cell B2 gives this share of its light."""
    cells = [cell * (170 / np.median(cell)) for cell in module_cells(SOUND)[first : first + 6]]
    cells[4] = cells[4] * dimmed
    cells = [cv2.convertScaleAbs(cell) for cell in cells]
    return assemble_module(cells, 2, 3, cell_size=(200, 200))[0]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parts")
    for kind, shares in (("good", GOOD), ("bad", BAD)):
        (folder / kind).mkdir()
        for share in shares:
            cv2.imwrite(str(folder / kind / f"{share}.png"), picture(share))
    return folder


@pytest.fixture
def qualify(made, tmp_path, monkeypatch, capsys):
    shutil.copytree(made, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def qualify(words, status=0, **keys):
        (tmp_path / "station.yaml").write_text(json.dumps(KEYS | keys))
        assert main(f"qualify --config station.yaml --margin 0 {words}".split()) == status
        out, err = capsys.readouterr()
        return err if status == 2 else json.loads(out) if "--json" in words else out

    return qualify


def counts(figures):
    return [(figures[n]["count"], figures[n]["of"]) for n in ("false_rejects", "escapes")]


def test_folders_give_both_rates_and_explain_each_mistake(qualify, tmp_path):
    cv2.imwrite("good/dark.png", np.zeros((400, 600), np.uint8))
    cv2.imwrite("good/dim.png", picture(0.4))
    (tmp_path / "bad/cut.png").write_bytes(b"\x89PNG")
    figures = qualify("--good good --bad bad --json")
    assert counts(figures) == [(2, 6), (2, 4)]
    assert figures["errors"] == {"good": 1, "bad": 1} and figures["gate"] is None
    assert figures["causes"].keys() == {"error", "recipe.cell.min_brightness"}
    results = {one["path"]: one for one in figures["results"]}
    near, nearer = (results[f"bad/{share}.png"]["nearest_limit"] for share in (0.65, 0.6))
    assert (near["key"], near["limit"], near["cells"]) == (
        "recipe.cell.min_brightness",
        0.5,
        ["B2"],
    )
    assert 0.5 < near["share"] < nearer["share"] < 1
    (line,) = Inspector("station.yaml").inspect(read_frame("good/dim.png"))
    assert (figures["model"], figures["recipe"]) == (line.model, line.recipe)
    assert results["good/dim.png"]["broken_limits"][0]["value"] == line.broken_limits[0].value


def test_the_gate_goes_by_the_upper_end(qualify):
    assert "NOT QUALIFIED" not in qualify("--good good --max-false-rejects 61%")
    assert "1 more good part," in qualify("--good good --max-false-rejects 60%", 1)
    gate = qualify("--good good/1.png --max-escapes 2% --json", 1)["gate"]
    assert gate == {"passed": False, "escapes": {"limit": 0.02, "met": False, "more_parts": 183}}


def test_nothing_judged_is_no_success(qualify, tmp_path):
    (tmp_path / "cut.png").write_bytes(b"\x89PNG")
    assert counts(qualify("--bad cut.png --sweep max_score --report r.html --json", 3))[1] == (0, 0)
    qualify("--bad cut.png --max-escapes 99%", 1)


@pytest.mark.parametrize("key", ["min_brightness", "recipe.cell.max_score", "max_mismatched_cells"])
def test_a_sweep_foretells_what_the_line_would_do(qualify, key):
    sweep = qualify(f"--good good --bad bad --sweep {key} --json")["sweep"]
    _, scope, name = sweep["key"].split(".")
    for point in (sweep["suggested"], sweep["curve"][0], sweep["curve"][-1]):
        recipe = RECIPE | {scope: RECIPE[scope] | {name: point["limit"]}}
        assert counts(qualify("--good good --bad bad --json", recipe=recipe)) == counts(point)
    if key == "min_brightness":
        assert counts(sweep["suggested"]) == [(0, 4), (0, 4)]


def test_a_sweep_knows_which_frames_are_too_poor_to_pass(qualify):
    keys = {"model": "b0", "recipe": RECIPE | {"max_faintest_crack": 0}}  # all are, then
    words = "--good good/1.png --bad bad/0.3.png bad/0.6.png --json --sweep"
    figures = qualify(f"{words} min_brightness", **keys)
    assert list(figures["causes"]) == ["recipe.max_faintest_crack"]
    assert figures["errors"] == {"good": 1, "bad": 1}
    assert figures["sweep"]["curve"] == []  # no brightness limit would let 0.3.png pass
    laxest = qualify(f"{words} max_faintest_crack", **keys)["sweep"]["curve"][-1]
    assert counts(laxest) == [(0, 1), (1, 2)]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "name the parts"),
        ("good", "--good or --bad"),
        ("--good lost", "no file or folder lost"),
        ("--good good --bad good/1.png", "both good and bad"),
        ("--labels lost.csv", "cannot read lost.csv"),
        ("--good good --sweep max_cracks", "recipe.cell.max_cracks or recipe.module.max_cracks"),
        ("--good good --sweep max_scor", "max_score"),
        ("--good good --sweep cell.max_crack_length_mm", "needs cell_mm"),
        ("--good good --sweep max_delta_t_k", "does not apply"),
        ("--good good --report good/1.png", "an input"),
    ],
)
def test_bad_usage_is_named(qualify, words, cause):
    assert cause in qualify(words, 2)


def test_a_bare_number_is_not_taken_for_a_percentage(qualify):
    with pytest.raises(SystemExit):
        qualify("--good good --max-escapes 1")


def test_the_report_stands_alone_and_keeps_names_as_text(qualify, tmp_path):
    (tmp_path / "l.csv").write_text(
        "image,truth,cells,part,grade\n0.6.png,bad,B2,<b>M1\n0.3.png,good,,,A\n1.png,good,,,A\n"
    )
    recipe = RECIPE | {"grades": {"A": {}}}
    figures = qualify("--labels l.csv --sweep min_brightness --report r.html --json", recipe=recipe)
    assert figures["grades"] == {"A": {"A": 1, "fail": 1}, "bad": {"A": 1, "fail": 0}}
    page = (tmp_path / "r.html").read_text()
    order = ["Measured on 3", figures["recipe"], "Signature", "Sweep", "Escape: ", "False reject: "]
    assert (places := [page.index(text) for text in order]) == sorted(places)
    assert page.count("<figcaption>B2, score") == 2 and "&lt;b&gt;M1" in page
    assert all(source.startswith("data:") for source in re.findall('(?:src|href)="([^"]*)', page))


def test_only_lone_pictures_are_reloaded_in_simulation(qualify, tmp_path):
    (tmp_path / "l.csv").write_text(
        "image,truth,part\n0.6,bad,M\n0.3,bad,M\n0.35,bad\n1.png,good\n"
    )
    figures = qualify("--labels l.csv --repeat --json")
    real, simulated = figures["repeatability"].values()
    assert counts(figures) == [(0, 1), (1, 2)]
    assert real["unsteady"] == [{"part": "M", "answers": {"pass": 1, "fail": 1}}]
    assert (simulated["pictures"], simulated["verdicts"]["count"]) == (8, 2)
    assert "Reloading was simulated" in qualify("--good good/1.png --repeat")


def test_the_margin_ends_where_the_frame_is_refused(qualify):
    margin = qualify("--good good --margin 1 --json")["margin"]
    assert [part["part"] for part in margin["parts"]] == ["good/0.85.png"]  # nearest to the limit
    changes = [
        margin[stress] for stress in ("darker", "noisier", "blurred") if margin[stress]["to"]
    ]
    assert changes and all(one["holds_to"] < one["changes_at"] for one in changes)


@pytest.mark.parametrize("kind", [np.uint8, np.uint16, np.float32])
def test_a_darker_or_blurred_frame_keeps_its_noise(kind):
    pixels = np.zeros((300, 300)) + np.random.default_rng(1).normal(0, 4, (300, 300))
    pixels[50:250, 50:250] += 200
    stressed = Stressed(Frame(pixels.clip(0, 255).astype(kind)), "auto")
    for stress, step, bright, noise in (
        ("darker", 0.5, 100, 4),
        ("blurred", 2, 200, 4),
        ("noisier", 0.04, 200, 9),
    ):
        frame = stressed.by[stress](step)
        assert frame.pixels.dtype == kind
        assert frame.pixels[80:220, 80:220].mean() == pytest.approx(bright, abs=3)
        assert measure_levels(frame.pixels).noise == pytest.approx(noise, rel=0.15)


def test_reviews_are_the_truth_and_their_bias_is_told(qualify, tmp_path):
    (tmp_path / "state").mkdir()
    desk = Desk(tmp_path / "state")
    desk.judge(desk.add(made_result([(0, 0)]), pixels=picture(0.6)), "fail", B2="crack")
    desk.judge(desk.add(made_result([(0, 0)]), pixels=picture(1)), "pass")
    desk.judge(desk.add(made_result([(0, 0)])), "fail")
    desk.add(made_result())
    desk.close()
    figures = qualify("--reviews --json", state_dir="state")
    assert counts(figures) == [(0, 1), (1, 1)] and figures["cells"]["named"] == 1
    assert "no picture: 1" in figures["warnings"][0]
    assert "0 of 1 parts that passed, and 2 of 3" in figures["warnings"][1]


def test_copies_and_taught_parts_are_pointed_out(qualify, tmp_path, capsys):
    (tmp_path / "taught").mkdir()
    for first in range(0, 54, 3):
        cv2.imwrite(f"taught/{first}.png", picture(1, first))
    assert main(["teach", "taught", "--layout", "2x3", "--model", "lite0", "--keep-failed"]) == 0
    capsys.readouterr()
    shutil.copy("good/0.9.png", "good/copy.png")
    taught = {"name": "lite0", "taught": "taught.json"}
    taught_too, copied = qualify("--good good --json", model=taught)["warnings"]
    assert "teaching" in taught_too and "good/1.png" in taught_too
    assert "same picture" in copied and "good/copy.png" in copied
