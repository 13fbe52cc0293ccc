"""`edge-el calibrate` on a simulated camera whose faults are known."""

import cv2
import numpy as np
import pytest
from imaging_scenes import real_module

from edge_el.cli import main
from edge_el.config.imaging import ImagingConfig
from edge_el.errors import ConfigError, FrameError
from edge_el.files.pictures import frame_from_array, read_frame
from edge_el.imaging.calibration import load_calibration
from edge_el.imaging.correction import Corrector
from edge_el.imaging.lens import Lens
from edge_el.imaging.quality import frame_fault

SCENE = real_module(side=80)[0]
HEIGHT, WIDTH = SCENE.shape


class Sensor:
    """12 bits, with vignetting, uneven pixels, column offsets, bad pixels and a dead column."""

    def __init__(self):
        self.random = np.random.default_rng(0)
        y, x = np.mgrid[-1 : 1 : HEIGHT * 1j, -1 : 1 : WIDTH * 1j]
        self.response = (1 - 0.25 * (x * x + y * y)) * self.random.normal(1, 0.03, SCENE.shape)
        self.offset = np.tile(self.random.normal(300, 15, WIDTH), (HEIGHT, 1))
        self.bad = np.zeros(SCENE.shape, bool)
        self.offset[50:53, 70:73] = self.offset[0, 0] = 4095
        self.response[200, 100] = self.response[:, 333] = 0
        self.bad[(self.offset == 4095) | (self.response == 0)] = True

    def expose(self, light):
        noise = self.random.normal(0, 5, SCENE.shape)
        return (light * self.response + self.offset + noise).clip(0, 4095).astype(np.uint16)


def save(folder, frames):
    folder.mkdir()
    for index, pixels in enumerate(frames):
        cv2.imwrite(str(folder / f"{index}.pgm"), pixels)
    return folder


def calibrate(tmp_path, *words):
    return main(["calibrate", "--out", str(tmp_path / "camera.npz"), *map(str, words)])


def corrector(tmp_path):
    return Corrector(ImagingConfig(calibration=tmp_path / "camera.npz"))


def through_a_barrel_lens(pixels, k1):
    """By OpenCV's own inverse, not this project's."""
    height, width = pixels.shape
    focal = np.hypot(width, height) / 2
    camera = np.array([[focal, 0, width / 2 - 0.5], [0, focal, height / 2 - 0.5], [0, 0, 1]])
    places = np.moveaxis(np.indices(pixels.shape, np.float32)[::-1], 0, -1).reshape(-1, 1, 2)
    sources = cv2.undistortPoints(places, camera, np.array([k1, 0, 0, 0]), P=camera)
    return cv2.remap(pixels, sources.reshape(height, width, 2), None, cv2.INTER_LINEAR)


def test_dark_and_flat_frames_give_back_the_scene(tmp_path):
    sensor = Sensor()
    darks = save(tmp_path / "dark", [sensor.expose(0) for _ in range(8)])
    flats = save(tmp_path / "flat", [sensor.expose(2000) for _ in range(8)])
    assert calibrate(tmp_path, "--dark", darks, "--flat", flats) == 0
    bad = load_calibration(tmp_path / "camera.npz").bad_pixels
    assert np.array_equal(bad, np.argwhere(sensor.bad))

    def error(pixels):
        return np.abs(pixels / pixels.mean() - SCENE / SCENE.mean())

    raw = sensor.expose(SCENE * 12.0)
    corrected = corrector(tmp_path).correct(frame_from_array(raw)).pixels
    assert error(corrected).mean() < 0.01 < 0.1 < error(raw).mean()
    assert error(corrected)[sensor.bad].mean() < 0.1 * error(raw)[sensor.bad].mean()

    unlit, clipped = (frame_from_array(sensor.expose(light)) for light in (0, SCENE * 90.0))
    assert "too dark" in frame_fault(corrector(tmp_path).correct(unlit), ImagingConfig())
    assert "saturated" in frame_fault(corrector(tmp_path).correct(clipped), ImagingConfig())
    with pytest.raises(FrameError, match=f"100x{HEIGHT} pixels but .* {WIDTH}x{HEIGHT}"):
        corrector(tmp_path).correct(frame_from_array(raw[:, :100]))


def test_the_lens_is_fitted_to_a_tilted_chessboard(tmp_path):
    board = np.kron(np.indices((7, 10)).sum(axis=0) % 2 * 180 + 30, np.ones((70, 70)))
    board = np.pad(board, 30, constant_values=210).astype(np.uint8)
    tilt = np.array([[1.03, 0.04, 0], [-0.02, 1.05, 20], [2e-5, 6e-5, 1]])
    picture = through_a_barrel_lens(cv2.warpPerspective(board, tilt, (800, 600)), -0.08)
    assert calibrate(tmp_path, "--lens", save(tmp_path / "l", [picture]), "--board", "9x6") == 0
    lens = load_calibration(tmp_path / "camera.npz").lens
    assert lens.k1 + 0.6 * lens.k2 == pytest.approx(-0.08, abs=0.004)


def test_the_lens_is_fitted_to_a_module(tmp_path):
    picture = through_a_barrel_lens(real_module(6, 10, side=90, margin=30)[0], -0.05)
    assert calibrate(tmp_path, "--lens", save(tmp_path / "lens", [picture])) == 0
    lens = load_calibration(tmp_path / "camera.npz").lens
    assert lens.k1 + 0.6 * lens.k2 == pytest.approx(-0.05, abs=0.012)


@pytest.mark.parametrize("terms", [(-0.1, 0.01), (0.08, 0.0)])
def test_points_go_back_to_the_input_and_none_is_lost(terms, tmp_path):
    np.savez(tmp_path / "camera.npz", edge_el_calibration=1, shape=(300, 400), lens=terms)
    y, x = np.indices((300, 400)) + 0.5
    spot = np.exp(-((x - 360.3) ** 2 + (y - 40.8) ** 2) / 50).astype(np.float32)
    straight = corrector(tmp_path).correct(frame_from_array(spot)).pixels
    centre = np.array([(straight * axis).sum() for axis in (x, y)]) / straight.sum()
    np.testing.assert_allclose(corrector(tmp_path).to_input(centre), (360.3, 40.8), atol=0.15)
    border = Lens((300, 400), *terms).from_input(np.array([(0, 0), (200, 0), (400, 150.0)]))
    assert (border > -0.01).all() and (border < (400.01, 300.01)).all()
    clipped = corrector(tmp_path).correct(frame_from_array(np.uint8(255) * (x > 300)))
    assert np.mean(clipped.clipped == (clipped.pixels > 127)) > 0.99


@pytest.mark.parametrize(
    ("flag", "pixels", "cause"),
    [
        ("--dark", SCENE, "show a lit module"),
        ("--dark", np.full((64, 64), 120, np.uint8), "look lit"),
        ("--dark", np.full((64, 64), 30001, np.uint16), "look lit"),
        ("--dark", Sensor().expose(2000), "their level is"),
        ("--dark", Sensor().expose(300), "brighter in the centre"),
        ("--flat", SCENE, "show a pattern"),
        ("--flat", np.pad(np.full((200, 200), 150, np.uint8), 40), "show a pattern"),
        ("--flat", np.full((64, 64), 255, np.uint8), "saturated"),
        ("--flat", np.zeros((64, 64), np.uint8), "too dark"),
        ("--lens", np.zeros((64, 64), np.uint8), "no module"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unfit_frames_are_refused_and_the_old_file_stays(flag, pixels, cause, tmp_path, capsys):
    (tmp_path / "camera.npz").write_text("old")
    assert calibrate(tmp_path, flag, save(tmp_path / "frames", [pixels])) == 3
    assert cause in capsys.readouterr().err
    assert (tmp_path / "camera.npz").read_text() == "old"


@pytest.mark.parametrize(
    ("level", "step", "flags"),
    [(200, 1, []), (800, 1, []), (256, 16, []), (2000, 1, ["--bright-dark"])],
)
def test_a_black_level_is_not_taken_for_light(level, step, flags, tmp_path):
    dark = np.random.default_rng(0).normal(level, 4, (64, 64)).astype(np.uint16) * step
    assert calibrate(tmp_path, "--dark", save(tmp_path / "dark", [dark]), *flags) == 0


@pytest.mark.parametrize(("noise", "fall_off"), [(8, 0), (2, 0.03)])
def test_a_flat_of_10_bits_is_not_taken_for_a_dark_frame(noise, fall_off, tmp_path, capsys):
    slope = np.linspace(-1, 1, 64) ** 2
    level = 520 * (1 - fall_off * (slope + slope[:, None]) / 2)
    flat = np.random.default_rng(0).normal(level, noise).astype(np.uint16)
    assert calibrate(tmp_path, "--dark", save(tmp_path / "dark", [flat])) != 0
    assert "look lit" in capsys.readouterr().err


def test_without_frames_it_says_what_to_give(tmp_path, capsys):
    assert calibrate(tmp_path) == 2
    assert "--dark" in capsys.readouterr().err


def test_a_burst_is_averaged_into_a_file(tmp_path):
    burst = save(tmp_path / "burst", [SCENE, SCENE // 2])
    assert main(["calibrate", "--average", str(burst), "--out", str(tmp_path / "mean.tif")]) == 0
    assert np.array_equal(read_frame(tmp_path / "mean.tif").pixels, SCENE / 2 + SCENE // 2 / 2)


def test_a_version_1_file_is_read(tmp_path):
    np.savez(
        tmp_path / "camera.npz",
        edge_el_calibration=1,
        shape=[8, 9],
        dark=np.full((8, 9), 10.0),
        gain=np.full((8, 9), 2.0),
        bad_pixels=[[2, 8]],
    )
    pixels = np.full((8, 9), 50, np.uint8)
    pixels[2, 8] = 0
    assert (corrector(tmp_path).correct(frame_from_array(pixels)).pixels == 80).all()


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"edge_el_calibration": 3}, "version 3 calibration"),
        ({"dark": np.zeros((9, 9))}, "damaged"),
        ({"gain": np.full((8, 9), np.nan)}, "damaged"),
        ({"bad_pixels": [[8, 0]]}, "damaged"),
        ({"lens": [-3, 0]}, "damaged"),
        ({"dark": np.array([{}])}, "damaged"),
    ],
)
def test_a_newer_or_damaged_file_is_refused_by_name(arrays, cause, tmp_path):
    np.savez(tmp_path / "camera.npz", **{"edge_el_calibration": 1, "shape": [8, 9], **arrays})
    with pytest.raises(ConfigError, match=f"camera.npz is .*{cause}"):
        corrector(tmp_path)
