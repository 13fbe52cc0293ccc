"""Whole thermal frames, and temperatures. The scenes and the FLIR and DJI files are simulated."""

import json
import struct
import sys

import cv2
import numpy as np
import pytest
from edge_el_tools.evaluation.thermal.scenes import Plant, draw_apart, draw_plant
from real_data import data_path
from thermal_images import real_crops, simulated_crop

from edge_el import Inspector, read_frame
from edge_el.checks.thermal.framing import modules_in_scene
from edge_el.cli import main
from edge_el.imaging.burst import average_frames

LABELS = ["No-Anomaly", "Diode", "Diode"]


@pytest.fixture(scope="module")
def inspector():
    return Inspector({"mode": "thermal", "recipe": {"max_delta_t_k": 10, "thermal_fail": []}})


def classes(pixels):
    results = Inspector({"mode": "thermal"}).inspect(pixels)
    return [result.thermal and result.thermal.label for result in results]


def celsius(rise, ground=20):
    """One module at 40 °C, with a spot around x 106, y 86."""
    frame = np.full((240, 320), ground, np.float32)
    frame[50:170, 80:152] = 40
    frame[80:92, 100:112] += rise
    noise = np.random.default_rng(0).normal(0, 0.03, frame.shape)
    return (cv2.GaussianBlur(frame, (0, 0), 1) + noise).astype(np.float32)


def plant(seed=0, warmer=0, **settings):
    crops = [simulated_crop("No-Anomaly")[4:-4, 4:-4]] * 24
    return draw_plant(Plant(**settings), crops, np.random.default_rng(seed), warmer)


def centres(modules):
    return np.mean(modules, axis=1)


@pytest.mark.parametrize("seed", range(3))
def test_each_turned_module_is_found_and_classed(seed):
    crops = [simulated_crop(label) for label in LABELS]
    assert classes(draw_apart(crops, -10, np.random.default_rng(seed)).celsius) == LABELS


@pytest.mark.parametrize(("rows", "cols"), [(1, 2), (1, 3), (2, 2), (2, 5)])
def test_modules_side_by_side_come_apart_in_reading_order(rows, cols):
    labels = np.resize(LABELS, (rows, cols))
    block = np.block([[cv2.resize(simulated_crop(x), (48, 80)) for x in row] for row in labels])
    frame = np.random.default_rng(0).normal(60, 1, (256, 320)).astype(np.uint8)
    frame[30 : 30 + 80 * rows, 40 : 40 + 48 * cols] = block
    # With five columns, two hot substrings meet across the gap in the middle, and hide it.
    assert classes(frame) == labels.ravel().tolist()


PLANTS = {
    "cold ground": {},
    "warm ground": {"ground_k": 6},
    "warm ground and no rim": {"ground_k": 6, "has_rim": False, "shadow": 0},
    "rough ground as warm as the modules": {"ground_k": 0, "texture_k": 2},
    "small racks of a module's shape": {"module": (10, 21), "rack": (1, 5), "racks": (3, 3)},
    "shadows of a module's shape": {"rack": (1, 1), "racks": (2, 3), "shadow": 1},
    "rows beyond the frame, in perspective": {"rack": (2, 24), "keystone": 0.1},
}


@pytest.mark.parametrize("name", PLANTS)
def test_every_whole_module_is_found_row_by_row(name):
    scene = plant(**PLANTS[name])
    room = np.minimum(scene.corners, (400, 320) - scene.corners).min(axis=(1, 2))
    found = modules_in_scene(scene.celsius, "auto")
    misses = np.linalg.norm(centres(found.modules)[:, None] - centres(scene.corners), axis=2)
    assert not found.unclear
    assert misses.min(axis=1).max() < 2
    assert misses.min(axis=0)[room > 1].max() < 2
    assert "racks" in PLANTS[name] or (np.diff(misses.argmin(axis=1)) > 0).all()


def test_a_hidden_outline_is_filled_in_and_an_empty_place_is_not():
    frame, corners, _ = plant()
    cv2.line(frame, *np.int32(centres(corners)[3:5]).tolist(), 52, 12)  # hot across a joint
    cv2.fillConvexPoly(frame, np.int32(corners[14]), 35)
    found = modules_in_scene(frame, "scene")
    assert not found.unclear
    assert np.abs(centres(found.modules) - np.delete(centres(corners), 14, axis=0)).max() < 3


def test_a_rack_whose_modules_are_too_small_is_no_module(inspector):
    (result,) = inspector.inspect(plant(module=(6, 12), rack=(2, 7), racks=(2, 2)).celsius)
    assert result.verdict == "error"
    assert "move closer" in result.reasons[0]


def test_a_rack_without_joints_is_an_error_beside_the_others(inspector):
    frame, corners, _ = plant(rack=(2, 24), tilt_degrees=0)
    frame[int(corners[48, 0, 1]) : int(corners[-1, 2, 1])] = 45
    assert inspector.inspect(frame)[-1].verdict == "error"


@pytest.mark.parametrize("offline", [[], [7], range(12, 24)])
def test_offline_modules_are_those_that_are_warmer_than_their_neighbours(offline):
    is_offline = np.isin(range(24), offline)
    expected = np.where(is_offline, "Offline-Module", "No-Anomaly").tolist()
    assert classes(plant(warmer=4 * is_offline).celsius) == expected


def test_in_grey_levels_no_module_is_offline_among_its_equals():
    grey = cv2.normalize(plant().celsius, None, 0, 255, cv2.NORM_MINMAX).astype(np.uint8)
    found = classes(grey)
    assert len(found) == 24
    assert "Offline-Module" not in found


def test_half_cells_are_no_modules_and_a_hot_one_never_passes():
    module = np.full((240, 120), 45, np.float32)
    module[::10] -= 1
    module[:, ::20] -= 1
    module[30:40, 20:40] += 9
    frame = np.pad(module, ((40, 40), (140, 140)), constant_values=25)
    frame = cv2.GaussianBlur(frame, (0, 0), 0.8) + np.random.default_rng(0).normal(
        0, 0.05, (320, 400)
    )
    (label,) = classes(frame)
    assert label not in (None, "No-Anomaly")
    assert modules_in_scene(frame[40:-40, 140:-140], "auto") is None


@pytest.mark.parametrize(
    ("name", "modules", "faulty"),
    [
        ("warm_ground_a.tif", 32, 1),
        ("rack_as_module_a.tif", 125, 0),
        ("sound_called_offline_a.tif", 32, 0),
        ("dji_rjpeg_a.jpg", 1, 1),
    ],
)
def test_frames_from_another_simulator(name, modules, faulty):
    found = classes(read_frame(data_path(f"cases/thermal_{name}")))
    assert None not in found
    assert (len(found), found.count("No-Anomaly")) == (modules, modules - faulty)


def test_a_warm_area_that_may_hide_modules_is_an_error_beside_them(inspector):
    frame = celsius(0)
    frame[50:170, 180:300] += 20
    first, second = inspector.inspect(frame)
    assert (first.verdict, second.verdict) == ("pass", "error")
    assert "x 240, y 110" in second.reasons[0]


@pytest.mark.parametrize("seed", range(4))
def test_ground_alone_gets_no_class(inspector, seed):
    (result,) = inspector.inspect(draw_apart([], 0, np.random.default_rng(seed)).celsius)
    assert result.verdict == "error"
    assert "no module was found" in result.reasons[0]


@pytest.mark.parametrize("size", [(24, 40), (72, 120), (200, 120), (224, 224)])
def test_a_ready_made_crop_is_classed_whole(size):
    for image, _ in real_crops("val", 50):
        assert modules_in_scene(cv2.resize(image, size), "auto") is None


UNITS = {
    "celsius.tif": lambda path, c: cv2.imwrite(path, c),
    "frost.tif": lambda path, c: cv2.imwrite(path, c - 35),
    "kelvin.tif": lambda path, c: cv2.imwrite(path, c + 273.15),
    "centikelvin.tif": lambda path, c: cv2.imwrite(path, (100 * c + 27315).astype(np.uint16)),
    "celsius.csv": lambda path, c: np.savetxt(path, c, "%.2f", ";"),
    "fahrenheit.csv": lambda path, c: np.savetxt(
        path, 1.8 * c + 32, "%.2f", ",", header="Unit: °F", encoding="utf-8"
    ),
}


@pytest.mark.parametrize("name", UNITS)
@pytest.mark.parametrize(("rise", "verdict"), [(2, "pass"), (30, "fail")])
def test_a_spot_s_rise_and_place_in_every_unit(inspector, tmp_path, name, rise, verdict):
    UNITS[name](str(tmp_path / name), celsius(rise))
    (result,) = inspector.inspect(read_frame(tmp_path / name))
    found = result.to_dict()["thermal"]
    assert result.verdict == verdict
    assert found["delta_t_k"] == pytest.approx(rise, abs=0.2)
    assert found["hot_spot"] == pytest.approx([106, 86], abs=1)
    assert np.abs(np.subtract(found["corners"][::2], [(80, 50), (152, 170)])).max() < 1.5


def test_crops_and_hot_roofs_have_a_rise_too_and_a_faulty_pixel_has_none(inspector):
    crop = celsius(5)[50:170, 80:152].copy()
    crop[70, 50] = 90
    for pixels in (crop, celsius(5, ground=60)):
        assert inspector.inspect(pixels)[0].thermal.delta_t_k == pytest.approx(5, abs=0.2)


def test_grey_levels_are_no_temperatures_and_cannot_pass_a_limit(inspector, tmp_path):
    grey = (3 * celsius(2)).astype(np.uint8)
    cv2.imwrite(str(tmp_path / "m.png"), grey)
    frame = read_frame(tmp_path / "m.png")
    burst = average_frames([frame, type(frame)(grey // 2)])
    for given in (frame, burst, grey / 255, grey.astype(np.float32), grey * np.uint16(257)):
        (result,) = inspector.inspect(given)
        assert result.verdict == "error"
        assert "holds no temperatures" in result.reasons[0]
    stated = Inspector({"mode": "thermal", "thermal": {"kelvin_per_count": 1 / 3}})
    assert stated.inspect(grey)[0].thermal.delta_t_k == pytest.approx(2, abs=0.4)


def flir_jpeg(kelvin):
    """A black body at no distance, so that Planck's law alone gives the raw counts."""
    height, width = kelvin.shape
    r1, r2, b, offset = 17_000, 0.045, 1430, -1000
    counts = r1 / (r2 * (np.exp(b / kelvin) - 1)) - offset
    raw = struct.pack("<3H26x", 2, width, height) + counts.round().astype("<u2").tobytes()
    camera = bytearray(900)
    struct.pack_into("<6f4xf", camera, 32, 1, 0, 293, 293, 293, 1, 0.5)
    struct.pack_into("<3f", camera, 88, r1, b, 1)
    struct.pack_into("<5f", camera, 112, 0.0066, 0.0126, -0.0023, -0.0067, 1.9)
    struct.pack_into("<if", camera, 776, offset, r2)
    records = struct.pack(">4s16x3I32x", b"FFF", 100, 64, 4)  # two slots are spare
    records += struct.pack(">H10x2I12x", 32, 192, len(camera))
    records += struct.pack(">H10x2I76x", 1, 192 + len(camera), len(raw)) + camera + raw
    chunks = [records[start : start + 60_000] for start in range(0, len(records), 60_000)]
    segments = b"".join(
        struct.pack(">2H5s3B", 0xFFE1, len(chunk) + 10, b"FLIR", 1, index, len(chunks) - 1) + chunk
        for index, chunk in enumerate(chunks)
    )
    shown = cv2.applyColorMap((4 * (kelvin - 283)).astype(np.uint8), cv2.COLORMAP_INFERNO)
    picture = cv2.imencode(".jpg", shown)[1].tobytes()
    return picture[:2] + segments + picture[2:]


def test_a_flir_jpeg_gives_its_temperatures_with_the_extra(tmp_path, capsys, caplog, monkeypatch):
    (tmp_path / "m.jpg").write_bytes(flir_jpeg(celsius(12) + 273.15))
    assert main(["thermal", str(tmp_path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["delta_t_k"] == pytest.approx(12, abs=0.2)
    monkeypatch.setitem(sys.modules, "flyr", None)
    assert main(["thermal", str(tmp_path)]) == 3
    assert "edge-el[flir]" in caplog.text


def dji_jpeg(counts, shown_size):
    raw = counts.astype("<u2").tobytes()
    exif = b"Exif\0\0" + struct.pack(">2sHIHHHI4sI", b"MM", 42, 8, 1, 271, 2, 4, b"DJI", 0)
    bodies = [(0xFFE1, exif), *((0xFFE3, raw[at : at + 65532]) for at in range(0, len(raw), 65532))]
    segments = b"".join(struct.pack(">2H", mark, len(body) + 2) + body for mark, body in bodies)
    shown = cv2.resize(cv2.applyColorMap(counts.astype(np.uint8), cv2.COLORMAP_INFERNO), shown_size)
    picture = cv2.imencode(".jpg", shown)[1].tobytes()
    return picture[:2] + segments + picture[2:]


@pytest.mark.parametrize("shown_size", [(320, 240), (640, 480)])
def test_a_dji_jpeg_gives_its_counts_which_are_no_centikelvin(tmp_path, capsys, shown_size):
    (tmp_path / "m.jpg").write_bytes(dji_jpeg(28_000 + 50 * celsius(12), shown_size))
    for options, rise in (([], None), (["--kelvin-per-count", "0.02"], pytest.approx(12, abs=0.2))):
        assert main(["thermal", str(tmp_path), "--json", *options]) == 0
        assert json.loads(capsys.readouterr().out)["delta_t_k"] == rise


def test_a_dji_jpeg_that_was_cropped_is_refused_by_name(tmp_path, capsys):
    (tmp_path / "m.jpg").write_bytes(dji_jpeg(50 * celsius(12), (250, 240)))
    assert main(["thermal", str(tmp_path)]) == 3
    assert "DJI radiometric JPEG" in capsys.readouterr().err
