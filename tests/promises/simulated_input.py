"""Drawn cells, modules, calibration frames and curves. Nothing here comes from a real camera."""

import cv2
import numpy as np

BACKGROUND = 8
CAMERA_SIDE = 160  # of the camera that needs a calibration
_DEAD_PIXELS = (slice(50, 110, 5), slice(50, 110, 5))


def cell(seed, side=96, fault=None):
    """A mono cell with three horizontal busbars. `fault`: crack, dark area, dead or bright spot."""
    random = np.random.default_rng(seed)
    y, x = (np.mgrid[:side, :side] + 0.5) / side
    light = np.full((side, side), random.uniform(165, 180))
    light *= 1 + 0.03 * cv2.resize(random.normal(size=(5, 5)), (side, side))
    for place in (1 / 6, 1 / 2, 5 / 6):
        light *= 1 - 0.5 * np.exp(-(((y - place) / 0.012) ** 2))
    if fault == "crack":
        ends = (np.array([(0.2, 0.1), (0.7, 0.9)]) * side).astype(int).tolist()
        cv2.line(light, *ends, 70, max(side // 80, 1))
    elif fault == "dark area":
        light[x > 0.6] /= 12
    elif fault == "bright spot":  # no model knows it, so bad examples have something to teach
        light *= 1 + 0.3 * np.exp(-((x - random.uniform(0.3, 0.7)) ** 2 + (y - 0.33) ** 2) / 0.004)
    elif fault == "dead":
        light[:] = BACKGROUND
    to_edge_x, to_edge_y = 0.5 - abs(x - 0.5), 0.5 - abs(y - 0.5)
    light[(to_edge_x + to_edge_y < 0.1) | (np.minimum(to_edge_x, to_edge_y) < 0.012)] = BACKGROUND
    return _as_bytes(cv2.GaussianBlur(light, (0, 0), 0.6) + random.normal(0, 1, light.shape))


def module(faults):
    """3x4 cells of 96 px in a margin of 32 px. `faults` maps (row, col) to a fault."""
    rows = [[cell(4 * r + c, fault=faults.get((r, c))) for c in range(4)] for r in range(3)]
    return np.pad(np.block(rows), 32, constant_values=BACKGROUND)


def write_tiles(folder, frame):
    """A frame as two cameras side by side see it, with some overlap and different gains."""
    write(folder / "1.png", frame[:, :260])
    write(folder / "2.png", _as_bytes(frame[:, -260:] * 0.8))
    return folder


def chessboard(shift):
    """7x7 inner corners."""
    y, x = np.mgrid[:CAMERA_SIDE, :CAMERA_SIDE] - 24 - shift
    on_board = (np.minimum(x, y) >= 0) & (np.maximum(x, y) < 112)
    squares = np.where(on_board & ((x // 14 + y // 14) % 2 == 0), 20.0, 180.0)
    return cv2.GaussianBlur(squares, (0, 0), 0.8)


def through_poor_camera(light, seed, dead_pixels=True):
    """With barrel distortion, vignetting, a dark level that slopes, and dead pixels."""
    middle = (CAMERA_SIDE - 1) / 2
    y, x = (np.mgrid[:CAMERA_SIDE, :CAMERA_SIDE].astype(np.float32) - middle) / middle
    squared = x * x + y * y
    source = [middle * (1 + along * (1 + 0.05 * squared)) for along in (x, y)]
    bent = cv2.remap(np.float32(light), *source, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    sensed = bent * (1 - 0.25 * squared)
    if dead_pixels:
        sensed[_DEAD_PIXELS] = 0
    return _as_bytes(sensed + 30 + 25 * x + np.random.default_rng(seed).normal(0, 0.7, x.shape))


def thermal_crop(hot, seed=0):
    crop = np.full((40, 24), 120, np.float32)
    crop[1:-1, 1:-1] = 160
    if hot:
        crop[18:21, 9:13] = 230
    noise = np.random.default_rng(seed).normal(0, 0.7, crop.shape)
    return _as_bytes(cv2.GaussianBlur(crop, (0, 0), 1) + noise)


def curve_text(photocurrent):
    """One diode with a series resistance of 5 milliohms and a shunt of 20 ohms."""
    junction = np.linspace(0, 0.66, 80)
    current = photocurrent - 1e-9 * np.expm1(junction / 0.0285) - junction / 20
    rows = [f"{v:.5f},{i:.5f}" for v, i in zip(junction - 0.005 * current, current, strict=True)]
    return "\n".join(["Voltage (V),Current (A)", *rows]) + "\n"


def write(path, pixels):
    path.parent.mkdir(parents=True, exist_ok=True)
    assert cv2.imwrite(str(path), pixels, [cv2.IMWRITE_PNG_COMPRESSION, 9])


def write_labelled_cells(folder, count):
    """`count` good cells and as many bad ones in each of train, val and test."""
    names = [
        (split, label) for split in ("train", "val", "test") for label in ("good", "bad") * count
    ]
    for seed, (split, label) in enumerate(names):
        pixels = cell(seed, fault="dark area" if label == "bad" else None)
        write(folder / split / label / f"{seed}.png", pixels)
    return folder


def write_labelled_crops(folder):
    rows = ["image,label,split"]
    for seed in range(30):
        write(folder / f"{seed}.png", thermal_crop(seed % 2, seed))
        label, split = ("No-Anomaly", "Cell")[seed % 2], ("train", "val", "test")[seed % 3]
        rows.append(f"{seed}.png,{label},{split}")
    (folder / "labels.csv").write_text("\n".join(rows) + "\n")
    return folder


def _as_bytes(values):
    return values.round().clip(0, 255).astype(np.uint8)
