"""`teach --reviews`, on simulated cells that a reviewer failed for a bright spot."""

from contextlib import closing

import numpy as np
from archive_rig import Desk, made_result
from edge_el_tools.simulation.cells import cell_design
from modules import CRACKED, SOUND, module_cells

from edge_el import Inspector
from edge_el.cli import main
from edge_el.demo.simulated_module import assemble_module

MODEL = "lite0"
DESIGN = cell_design(np.random.default_rng(3), "multi_busbar")


def simulated_cell(seed, spotted):
    rng = np.random.default_rng(seed)
    pixels = 150 * DESIGN.cell(rng)
    top, left = rng.integers(50, 180, 2)
    pixels[top : top + 18, left : left + 18] *= 1.5 if spotted else 1
    return np.clip(pixels + rng.normal(0, 2, pixels.shape), 0, 255).astype(np.uint8)


def test_the_station_learns_from_its_reviews(tmp_path, capsys):
    (config := tmp_path / "station.yaml").write_text(
        f"{{state_dir: ., layout: cell, model: {{name: {MODEL}, taught: taught.json}}}}"
    )
    teach = ["teach", "--reviews", "--config", str(config)]
    assert [main(teach[:1]), main(teach[:2])] == [2, 2]
    with closing(Desk(tmp_path, review={"borderline_score": 0.01})) as desk:
        assert main(teach) == 3
        assert "no reviewed part" in capsys.readouterr().err
        for seed in range(62):
            record = desk.add(made_result(), pixels=simulated_cell(seed, seed < 12))
            desk.judge(record, "fail" if seed < 12 else "pass")
    assert main(teach) == 0
    assert "Of 12 bad examples" in capsys.readouterr().out
    inspector = Inspector(config)
    verdicts = [inspector.inspect(simulated_cell(n, n % 2))[0].verdict for n in range(100, 120)]
    assert verdicts[1::2].count("fail") >= 8
    assert verdicts[::2].count("fail") <= 2


def test_a_shattered_module_that_was_reviewed_as_passed_is_not_learnt(tmp_path, capsys):
    def frame(cells):
        return assemble_module(cells, 2, 5, turn_degrees=1)[0]

    sound, cracked = module_cells(SOUND), module_cells(CRACKED)[24:36]
    (config := tmp_path / "station.yaml").write_text(
        "{state_dir: ., layout: 2x5, model: {taught: taught.json}}"
    )
    frames = [frame(sound[first : first + 10]) for first in range(0, 40, 10)]
    with closing(Desk(tmp_path, review={"borderline_score": 0.001})) as desk:
        for pixels in (*frames, frame([*sound[40:44], *cracked[:6]])):
            desk.judge(desk.add(made_result(), pixels=pixels), "pass")
    assert main(["teach", "--reviews", "--config", str(config)]) == 0
    told = capsys.readouterr()
    assert "Learnt from 4 parts" in told.out and told.err.count("Left out") == 1
    assert Inspector(config).inspect(frame([*sound[44:52], *cracked[6:8]]))[0].verdict == "fail"
