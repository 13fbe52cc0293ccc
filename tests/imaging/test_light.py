import io

import cv2
import numpy as np
import pytest
import tifffile
from modules import SOUND, module_frame
from PIL import Image, ImageCms, PngImagePlugin
from PIL.TiffImagePlugin import IFDRational
from real_data import data_path

from edge_el import ConfigError, Inspector, read_frame
from edge_el.config import resolve_config
from edge_el.config.brightness_limits import limits_on_saved_values
from edge_el.demo.elpv import elpv_cells
from edge_el.files.picture_writing import jpeg_file, lossless_file
from edge_el.files.pictures import frame_from_array
from edge_el.frame import Frame, ToneCurve
from edge_el.imaging.burst import average_frames, subtract_background
from edge_el.imaging.cells import cut_cells, whole_frame_grid
from edge_el.imaging.light import curve_of, grids_in_light, linear_frame

pytestmark = pytest.mark.quick

GREY = module_frame(SOUND, cell_size=(48, 48))[0]
MAGENTA = (GREY[..., None] * (0.85, 0.5, 1)).astype(np.uint8)
SRGB_PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def saved(pixels, kind, **options):
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, kind, **options)
    return file.getvalue()


def png_with(pixels, **chunks):
    info = PngImagePlugin.PngInfo()
    for name, value in chunks.items():
        info.add(name.encode(), value.to_bytes(1 if name == "sRGB" else 4, "big"))
    return saved(pixels, "PNG", pnginfo=info)


def camera_jpeg(**tags):
    exif = Image.Exif()
    exif[0x8769] = {{"space": 0xA001, "gamma": 0xA500}[name]: tag for name, tag in tags.items()}
    return saved(GREY, "JPEG", exif=exif)


def tiff(pixels, **options):
    file = io.BytesIO()
    tifffile.imwrite(file, pixels, **options)
    return file.getvalue()


def grey_profile(curve):
    return bytes(128) + b"\0\0\0\1kTRC\0\0\0\x90\0\0\0\x10" + curve


def read(data, folder):
    (folder / "frame").write_bytes(data)
    return read_frame(folder / "frame")


LABELLED = cv2.rectangle(np.dstack([GREY] * 3), (20, 20), (150, 90), (255, 0, 0), 3)
DEEP_COLOUR = (GREY[..., None] * (201.5, 130.2, 250.7)).astype(np.uint16)
FILES = {  # with the gamma that each has, or None if it is unknown
    "grey": (saved(GREY, "JPEG"), None),
    "grey in three channels": (saved(np.dstack([GREY] * 3), "JPEG"), None),
    "grey with a red box": (saved(LABELLED, "PNG"), None),
    "grey from Windows": (png_with(np.dstack([GREY] * 3), sRGB=0, gAMA=45455), None),
    "grey from ImageMagick": (elpv_cells()[0].path.read_bytes(), None),
    "grey from macOS": (
        saved(GREY, "PNG", icc_profile=grey_profile(b"curv" + bytes(8)) + b"Generic Gray"),
        None,
    ),
    "a gamma of nothing": (png_with(GREY, gAMA=0), None),
    "a damaged profile": (saved(GREY, "JPEG", icc_profile=SRGB_PROFILE[:140]), None),
    "16 bits": (saved(GREY.astype(np.uint16) * 16, "PNG"), 1),
    "developed raw": (tiff(DEEP_COLOUR), 1),
    "developed raw, sRGB": (tiff(DEEP_COLOUR, iccprofile=SRGB_PROFILE), "srgb"),
    "linear profile": (tiff(MAGENTA, iccprofile=grey_profile(b"curv" + bytes(8))), 1),
    "1.8 profile": (
        saved(GREY, "PNG", icc_profile=grey_profile(b"curv\0\0\0\0\0\0\0\1\1\xcd")),
        1.8,
    ),
    "magenta": (saved(MAGENTA, "JPEG"), "srgb"),
    "magenta in 16 bits": (tiff(MAGENTA.astype(np.uint16) * 257), "srgb"),
    "magenta, stated linear": (png_with(MAGENTA, gAMA=100_000), 1),
    "gAMA": (png_with(GREY, gAMA=45455), 2.2),
    "sRGB chunk": (png_with(GREY, sRGB=0), "srgb"),
    "JPEG profile": (saved(GREY, "JPEG", icc_profile=SRGB_PROFILE), "srgb"),
    "photo camera": (camera_jpeg(space=1), "srgb"),
    "EXIF gamma": (camera_jpeg(space=65535, gamma=IFDRational(22, 10)), 2.2),
}


@pytest.mark.parametrize("name", FILES)
def test_auto_goes_by_what_the_file_says_and_is_and_a_kept_frame_says_the_same(name, tmp_path):
    data, gamma = FILES[name]
    frame = read(data, tmp_path)
    curve = curve_of(frame)
    assert (curve.gamma, curve.known, curve.false_colour) == (gamma or 1, bool(gamma), False)
    assert curve_of(frame, 2.0) == ToneCurve(2.0, curve.white)

    kept = read(lossless_file(frame)[1], tmp_path)
    assert curve_of(kept) == curve
    assert np.array_equal(kept.pixels, frame.pixels)
    small = read(jpeg_file(frame), tmp_path)
    light = [curve_of(one).to_light(one.pixels).mean() for one in (frame, small)]
    assert curve_of(small).known == curve.known
    assert curve.is_linear or light[1] == pytest.approx(light[0], rel=0.02)


@pytest.mark.parametrize("gamma", [1, 0.5, 2.2, "srgb"])
def test_a_curve_comes_off_and_goes_on_again(gamma):
    curve, values = ToneCurve(gamma, 255), np.arange(256).reshape(16, 16)
    light = curve.to_light(values)
    assert curve.from_light(light) == pytest.approx(values, abs=0.01)
    assert light.flat[128] == pytest.approx(
        0.21586 if gamma == "srgb" else (128 / 255) ** gamma, 1e-4
    )
    for dtype in (np.uint8, np.uint16, np.float32):
        frame = linear_frame(values.astype(dtype), curve)
        assert frame / frame.max() == pytest.approx(light, abs=2e-5)


def test_a_cell_has_both_its_light_and_its_saved_values():
    grid, curve = whole_frame_grid(GREY[:200, :200]), ToneCurve("srgb", 255)
    (plain,), (cell,) = cut_cells(GREY, grid), cut_cells(GREY, grid, curve=curve)
    (linear,) = cut_cells(curve.to_light(GREY), grid)
    assert np.array_equal(cell.as_saved, plain.pixels)
    assert cell.pixels == pytest.approx(linear.pixels, abs=0.01)
    assert cell.from_light(cell.pixels) == pytest.approx(cell.as_saved, abs=1e-4)


def test_a_burst_keeps_its_curve_and_daylight_is_taken_off_as_light():
    assert not curve_of(average_frames([Frame(GREY)] * 2)).known
    curve = ToneCurve("srgb", 255)
    lit, off = (Frame(curve.from_light(np.full((8, 8), x)), curve=curve) for x in (0.5, 0.3))
    glow = subtract_background(average_frames([lit, lit]), off)
    assert glow.curve.to_light(glow.pixels) == pytest.approx(0.2, abs=1e-4)


def test_a_large_colour_frame_has_8_bits_and_its_corners_in_place():
    colour = cv2.resize(MAGENTA, None, fx=8, fy=8)
    frame = frame_from_array(colour)
    assert frame.pixels.dtype == np.uint8
    assert np.abs(frame.pixels[::9] - colour[::9].mean(axis=2)).max() < 0.34
    (large,), (small,) = (
        grids_in_light(one.pixels, one.curve) for one in (frame, frame_from_array(MAGENTA))
    )
    assert np.abs((large.corners / 8 - small.corners).mean(axis=(0, 1, 2))).max() < 0.3


@pytest.mark.parametrize("palette", ["JET", "TURBO", "INFERNO", "VIRIDIS", "RAINBOW", "PLASMA"])
def test_false_colour_is_known_also_when_it_is_kept(palette, tmp_path):
    painted = cv2.applyColorMap(GREY, getattr(cv2, f"COLORMAP_{palette}"))
    frame = read(saved(painted, "JPEG", icc_profile=SRGB_PROFILE), tmp_path)
    assert curve_of(frame, 1.0).false_colour
    assert read(lossless_file(frame)[1], tmp_path).curve.false_colour


@pytest.mark.parametrize(
    ("gain", "stray", "noise"), [(1, 0, 0), (2.5, 0, 2), (0.1, 0, 6), (1, (60, 10, 0), 25)]
)
def test_a_converted_camera_is_not_false_colour(gain, stray, noise):
    pixels = (
        MAGENTA * float(gain) + stray + np.random.default_rng(0).normal(0, noise, MAGENTA.shape)
    )
    assert frame_from_array(pixels.clip(0, 255).astype(np.uint8)).curve == ToneCurve("srgb", 255)


def test_false_colour_is_refused_by_name():
    (result,) = Inspector(model="lite0").inspect(
        read_frame(data_path("cases/el_false_colour_a.jpg"))
    )
    assert result.verdict == "error"
    assert "false colour" in result.reasons[0]


@pytest.mark.parametrize(
    ("written", "gamma"), [("sRGB", "srgb"), ("2,2", 2.2), ("linear", 1), (1, 1)]
)
def test_gamma_is_read_as_people_write_it(written, gamma):
    assert resolve_config({"imaging": {"gamma": written}}).imaging.gamma == gamma


@pytest.mark.parametrize("written", [0, -1, 22, "log", None, True, "nan"])
def test_another_gamma_is_refused(written):
    with pytest.raises(ConfigError, match="auto, srgb or a number"):
        resolve_config({"imaging": {"gamma": written}})


def test_a_written_limit_stays_on_the_saved_values_until_gamma_is_written():
    grades = {"A": {"module": {"max_dark_cells": 0}}, "B": {"cell": {"max_cracks": 1}}}
    keys = {"defects": {"dark_level": 0.5}, "recipe": {"grades": grades}}
    found = limits_on_saved_values(resolve_config(keys))
    assert found == ["defects.dark_level", "recipe.grades.A.module.max_dark_cells"]
    assert not limits_on_saved_values(resolve_config(keys | {"imaging": {"gamma": "auto"}}))
    assert not limits_on_saved_values(resolve_config({}))
