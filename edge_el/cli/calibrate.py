"""`edge-el calibrate`: build a camera's or a rig's corrections, and help to set a camera up."""

from __future__ import annotations

import argparse
import itertools
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.cameras import CameraError, make_camera
from edge_el.cli.arguments import add_layout_options, positive_int, tile_grid
from edge_el.cli.calibrate_live import watch
from edge_el.cli.calibrate_rig import calibrate_rig, camera_files
from edge_el.cli.dispatch import EXIT_STATUS
from edge_el.cli.findings import show_finding
from edge_el.config import load_config, resolve_config
from edge_el.config.camera import CameraConfig
from edge_el.doctor.image_quality import quality_findings
from edge_el.errors import ConfigError, DataError
from edge_el.files.picture_folders import image_files
from edge_el.files.picture_writing import lossless_file
from edge_el.files.pictures import read_frame
from edge_el.files.text import printable
from edge_el.frame import Frame
from edge_el.imaging.burst import average_frames
from edge_el.imaging.calibration import Calibration, save_calibration
from edge_el.imaging.hot_pixels import remove_hot_pixels
from edge_el.imaging.lens import Lens, bends, fit_lens
from edge_el.imaging.levels import measure_levels
from edge_el.imaging.light import curve_of
from edge_el.imaging.sensor import calibrate_sensor, sign_of_light
from edge_el.imaging.targets import chessboard_points, module_points

_CAPTURE_WAIT_S = 900  # beyond the longest exposure; a dead camera is noticed much sooner
_GOES_WITH = {
    "board": ("lens",),
    "bright_dark": ("dark",),
    "cameras": ("tiles",),
    "layout": ("tiles", "quality"),
    "background": ("quality",),
    "capture": ("config",),
    "live": ("config",),
    "config": ("capture", "live", "quality"),
    "camera": ("capture", "live"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    paths: dict[str, Any] = {"nargs": "+", "type": Path, "metavar": "PATH", "action": "extend"}
    parser.add_argument("--dark", **paths, help="frames with the lens capped")
    parser.add_argument(
        "--bright-dark",
        action="store_true",
        help="accept dark frames that look lit, as those of a warm InGaAs sensor can",
    )
    parser.add_argument("--flat", **paths, help="frames of an even light that fills the view")
    parser.add_argument("--lens", **paths, help="frames of a module, or of a chessboard")
    parser.add_argument(
        "--board", type=_board, metavar="9x6", help="the inner corners of that chessboard"
    )
    parser.add_argument(
        "parts", nargs="*", type=Path, metavar="PART", help="a folder of one good part's tiles"
    )
    parser.add_argument(
        "--tiles", type=tile_grid, metavar="ROWSxCOLS", help="fix a rig's geometry from each PART"
    )
    parser.add_argument(
        "--cameras", **paths, help="with --tiles: the calibration of each tile's camera"
    )
    add_layout_options(parser)
    parser.add_argument(
        "--quality",
        nargs=2,
        type=Path,
        metavar="FILE",
        help="instead, give the noise, sharpness and pixels a cell of two frames of one lit part",
    )
    parser.add_argument(
        "--background", type=Path, metavar="FILE", help="with --quality: a frame without current"
    )
    parser.add_argument(
        "--live",
        action="store_true",
        help="instead, show the focus and exposure of each frame from the camera of --config",
    )
    parser.add_argument(
        "--average", **paths, help="instead, write the mean of a burst to --out, as a float TIFF"
    )
    parser.add_argument(
        "--capture",
        type=positive_int,
        metavar="COUNT",
        help="instead, save this many frames from the camera of --config in the folder --out",
    )
    parser.add_argument("--config", type=Path, metavar="FILE", help="the station file")
    parser.add_argument(
        "--camera", type=positive_int, metavar="NUMBER", help="which of its `cameras`, from 1"
    )
    parser.add_argument(
        "--out", type=Path, metavar="PATH", help="where to write (default: calibration.npz)"
    )


def run(args: argparse.Namespace) -> int:
    _check_options(args)
    if args.quality:
        return _quality(args)
    if args.live:
        watch(_chosen_camera(args))
    elif args.capture:
        _capture(_chosen_camera(args), args.capture, args.out)
    elif args.average:
        _average(args.average, args.out)
    else:
        _calibrate(args, args.out or Path("calibration.npz"))
    return 0


def _check_options(args: argparse.Namespace) -> None:
    of_one_camera = args.dark or args.flat or args.lens
    jobs = (of_one_camera or args.tiles, args.average, args.capture, args.quality, args.live)
    if sum(map(bool, jobs)) != 1:
        raise ConfigError(
            "give any of --dark, --flat, --lens and --tiles; "
            "or one of --average, --capture, --quality and --live"
        )
    if bool(args.tiles) != bool(args.parts):
        raise ConfigError("--tiles and the folder of a part's tiles go together: --tiles 2x3 PART")
    if args.cameras and of_one_camera:
        raise ConfigError("--cameras takes the place of --dark, --flat and --lens")
    for option, partners in _GOES_WITH.items():
        if getattr(args, option) and not any(getattr(args, partner) for partner in partners):
            flags = " or ".join(f"--{partner}" for partner in partners)
            raise ConfigError(f"--{option.replace('_', '-')} goes with {flags}")


def _chosen_camera(args: argparse.Namespace) -> CameraConfig:
    cameras = load_config(args.config).all_cameras
    if not cameras:
        raise ConfigError(f"{args.config} names no camera")
    if (args.camera or 1) > len(cameras) or (len(cameras) > 1 and not args.camera):
        raise ConfigError(f"choose one of the file's cameras with --camera, 1 to {len(cameras)}")
    return cameras[int(args.camera or 1) - 1]


def _quality(args: argparse.Namespace) -> int:
    first, second = map(read_frame, args.quality)
    background = read_frame(args.background) if args.background else None
    config = resolve_config(args.config, args.layout)
    findings = list(quality_findings(first, second, background, config))
    for finding in findings:
        show_finding(finding)
    return EXIT_STATUS["fail" if any(one.outcome == "problem" for one in findings) else "pass"]


def _calibrate(args: argparse.Namespace, out: Path) -> None:
    if out.suffix.lower() != ".npz" or out.is_dir():
        raise ConfigError("--out must name a .npz file")
    cameras = [_one_camera(args)] if args.dark or args.flat or args.lens else []
    if args.tiles:
        cameras = camera_files(args.cameras, math.prod(args.tiles)) if args.cameras else cameras
        layout = resolve_config(None, args.layout).layout
        calibration = calibrate_rig(args.parts, args.tiles, layout, cameras)
    else:
        (calibration,) = cameras
    out.parent.mkdir(parents=True, exist_ok=True)
    save_calibration(calibration, out)
    print(f"wrote {out}; add to the station file:\n  imaging:\n    calibration: {out.absolute()}")


def _one_camera(args: argparse.Namespace) -> Calibration:
    dark, flat = _blank_mean("dark", args.dark), _blank_mean("flat", args.flat)
    if dark and not args.bright_dark:
        _refuse_light(dark, args.dark)
    lens = _lens(args.lens, args.board) if args.lens else None
    shapes = {frame.pixels.shape for frame in (dark, flat) if frame}
    if len(shapes | ({lens.shape} if lens else set())) > 1:
        raise DataError("the dark, flat and lens frames differ in size; use one camera setting")
    if lens and not shapes:
        calibration = Calibration(lens.shape, lens=lens)
    else:
        calibration = replace(calibrate_sensor(dark, flat), lens=lens)
    if calibration.gain is not None:
        print(f"gain: {calibration.gain.min():.2f} to {calibration.gain.max():.2f}")
    if calibration.bad_pixels is not None:
        print(f"bad pixels: {len(calibration.bad_pixels):,}")
    return calibration


def _blank_mean(kind: str, paths: list[Path] | None) -> Frame | None:
    if not paths:
        return None
    files = image_files(paths)
    mean = average_frames(map(read_frame, files))
    if kind == "dark" and _shows_a_module(mean):
        raise DataError("the dark frames show a lit module; cap the lens and turn the current off")
    advice = "; 16 or more would add less noise" if len(files) < 8 else ""
    print(f"{kind}: mean of {len(files)}, level {np.median(mean.pixels):.4g}{advice}")
    return mean


def _refuse_light(dark: Frame, paths: list[Path]) -> None:
    if sign := sign_of_light(dark, read_frame(image_files(paths)[0])):
        raise DataError(
            f"the dark frames look lit: {sign}; cap the lens, or give flats to --flat. "
            "If the lens was capped, add --bright-dark"
        )


def _shows_a_module(frame: Frame) -> bool:
    levels = measure_levels(frame.pixels)  # a sensor's own stripes are faint, or close to noise
    lit = levels.signal > max(0.3 * levels.bright, 10 * levels.noise)
    return lit and bool(module_points(frame.pixels))


def _lens(paths: list[Path], board: tuple[int, int] | None) -> Lens:
    targets: list[NDArray[Any]] = []
    shapes = set()
    for path in image_files(paths):
        frame = read_frame(path)
        pixels = remove_hot_pixels(frame.pixels)
        shapes.add(pixels.shape)
        found = (
            chessboard_points(pixels, board) if board else module_points(pixels, curve_of(frame))
        )
        if not found:
            print(f"lens: no target in {printable(path.name)}")
        targets += found
    if len(shapes) > 1:
        raise DataError("the lens frames differ in size; use one camera setting")
    if not targets:
        raise DataError(
            "no chessboard was found; --board counts its inner corners, one fewer than its squares"
            if board
            else "no module of 3x3 cells or more was found; for a chessboard, give --board"
        )
    height, width = shapes.pop()
    lens = fit_lens((height, width), targets)
    before, after = (bends(each, targets).std() for each in (Lens(lens.shape, 0), lens))
    print(
        f"lens: k1 {lens.k1:.4f}, k2 {lens.k2:.4f}; "
        f"lines bent by {before:.2f} px before and {after:.2f} px after"
    )
    return lens


def _average(paths: list[Path], out: Path | None) -> None:
    if out is None or out.suffix.lower() not in (".tif", ".tiff"):
        raise ConfigError("--average needs --out, naming a .tif file")
    files = image_files(paths)
    if out.resolve() in {file.resolve() for file in files}:
        raise ConfigError(f"{out} is one of the frames to average; write the mean elsewhere")
    mean = average_frames(map(read_frame, files))
    mean = replace(mean, pixels=mean.pixels.astype(np.float32), curve=curve_of(mean))
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_bytes(lossless_file(mean)[1])
    print(f"wrote the mean of {len(files)} frames to {out}")


def _capture(settings: CameraConfig, count: int, folder: Path | None) -> None:
    if folder is None or settings.kind == "folder":
        raise ConfigError("--capture needs --out, and a station file with a camera, not a folder")
    # A calibration describes single frames, as the sensor gives them.
    camera = make_camera(settings.model_copy(update={"burst": 1, "background_after_s": None}))
    names = (folder / f"{number:04}.tif" for number in itertools.count(1))
    try:
        for path in itertools.islice((name for name in names if not name.exists()), count):
            capture = camera.grab(5 if settings.kind == "video" else _CAPTURE_WAIT_S)
            if capture is None or capture.frame is None:
                raise CameraError((capture and capture.fault) or "the camera gave no more frames")
            pixels = capture.frame.pixels
            _write_tiff(path, pixels)
            print(f"{path}: median {np.median(pixels):.5g}, brightest {pixels.max():.5g}")
    finally:
        camera.close()


def _write_tiff(path: Path, pixels: NDArray[Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(cv2.imencode(".tif", pixels)[1].tobytes())


def _board(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]{1,2})[xX]([0-9]{1,2})", text)
    if not match or min(map(int, match.groups())) < 3:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 9x6, with each count 3 to 99")
    return int(match[1]), int(match[2])
