"""What testers, viewers and file formats do to a frame, whether it is real or simulated."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import cv2
import numpy as np

from edge_el_tools.simulation.camera import Camera
from edge_el_tools.simulation.frames.scenes import Scene, white_noise
from edge_el_tools.simulation.textures import Image, between

_MIN_CELL_PIXELS = 30


def retouched(scene: Scene, seed: int, count: int = 2) -> Scene:
    """The scene after `count` random changes."""
    rng = np.random.default_rng([seed, 1])
    for index in np.sort(rng.choice(len(CHANGES), count, replace=False)):
        scene = changed(scene, list(CHANGES)[index], rng)
    return scene


def changed(scene: Scene, name: str, rng: np.random.Generator) -> Scene:
    """The scene in eight bits, after one of `CHANGES`."""
    pixels = scene.pixels.astype(np.float32)
    if scene.pixels.dtype != np.uint8:
        pixels *= np.float32(255 / pixels.max())
    scene = CHANGES[name](replace(scene, pixels=pixels), rng)
    pixels = np.clip(scene.pixels + 0.5, 0, 255).astype(np.uint8, order="C")
    return replace(scene, pixels=pixels, traits=scene.traits | {name})


def small_and_soft(scene: Scene, seed: int) -> Scene:
    """As from a coarse camera that is out of focus: few pixels to a cell, and shallow lines."""
    rng = np.random.default_rng([seed, 3])
    scale = min(between(rng, 0.9, 2.2) * _MIN_CELL_PIXELS / _cell_size(scene).min(), 1)
    scene = _resized(scene, np.full(2, scale))
    pixels: Image = scene.pixels.astype(np.float32)
    pixels = cv2.GaussianBlur(pixels, (0, 0), rng.uniform(0.4, 1.2))
    glow, share = cv2.GaussianBlur(pixels, (0, 0), rng.uniform(1.5, 4)), rng.uniform(0, 0.5)
    pixels = cv2.addWeighted(pixels, 1 - share, glow, share, 0)
    pixels = 230 * (pixels / pixels.max()) ** float(rng.uniform(0.5, 1))
    return replace(scene, pixels=pixels.astype(np.uint8), traits=scene.traits | {"small and soft"})


def out_of_focus(scene: Scene, seed: int) -> Scene:
    """So blurred that the busbars are gone, and the gaps nearly or wholly."""
    rng = np.random.default_rng([seed, 5])
    scale = min(between(rng, 1, 2.5) * _MIN_CELL_PIXELS / _cell_size(scene).min(), 1)
    scene = _resized(scene, np.full(2, scale))
    sigma = between(rng, 0.02, 0.2) * _cell_size(scene).max()
    pixels = cv2.GaussianBlur(scene.pixels.astype(np.float32), (0, 0), sigma)
    pixels = pixels * (220 / pixels.max()) + rng.uniform(0, 2) * white_noise(pixels.shape, rng)
    pixels = pixels.clip(0, 255).astype(np.uint8)
    return replace(scene, pixels=pixels, traits=scene.traits | {"out of focus"})


def _cell_size(scene: Scene) -> Image:
    return np.asarray(np.ptp(scene.corners[0], axis=2).mean(axis=(0, 1)))


def _level(scene: Scene) -> float:
    """The brightness of a typical lit cell."""
    grid = scene.corners[0]
    x, y = (0.6 * grid + 0.4 * grid.mean(axis=2, keepdims=True)).reshape(-1, 2).astype(int).T
    return float(np.percentile(scene.pixels[y, x], 75))


def _moved(scene: Scene, pixels: Image, matrix: Image) -> Scene:
    corners = [grid @ matrix[:, :2].T + matrix[:, 2] for grid in scene.corners]
    return replace(scene, pixels=pixels, corners=corners)


def _resized(scene: Scene, scales: Image) -> Scene:
    before = np.array(scene.pixels.shape[::-1])
    size = np.rint(before * scales).astype(int)
    method = cv2.INTER_AREA if scales.max() <= 1 else cv2.INTER_CUBIC
    pixels = cv2.resize(scene.pixels, size.tolist(), interpolation=method)
    return _moved(scene, pixels, np.eye(2, 3) * (size / before)[:, None])


def _mirror(scene: Scene, rng: np.random.Generator) -> Scene:
    """Left to right, and half the time about the diagonal too, which makes a quarter turn."""
    pixels, width = scene.pixels[:, ::-1], scene.pixels.shape[1]
    corners = [grid[:, ::-1, [1, 0, 3, 2]] * (-1, 1) + (width, 0) for grid in scene.corners]
    if rng.random() < 0.5:
        return replace(scene, pixels=pixels, corners=corners)
    corners = [grid.transpose(1, 0, 2, 3)[:, :, [0, 3, 2, 1], ::-1] for grid in corners]
    direction = "vertical" if scene.busbar_direction == "horizontal" else "horizontal"
    return replace(scene, pixels=pixels.T, corners=corners, busbar_direction=direction)


def _stitch(scene: Scene, rng: np.random.Generator) -> Scene:
    """Several cameras side by side, each with its own gain and vignetting."""
    gains = []
    for size in scene.pixels.shape:
        cameras = int(rng.integers(2, 5) if size == max(scene.pixels.shape) else rng.integers(1, 3))
        camera, place = np.divmod(np.arange(size) * cameras / size, 1)
        falloff = 1 - rng.uniform(0, 0.25) * (2 * place - 1) ** 2
        gains.append((rng.uniform(0.85, 1.05, cameras)[camera.astype(int)] * falloff).astype("f4"))
    return replace(scene, pixels=scene.pixels * np.outer(*gains))


def _stray_light(scene: Scene, rng: np.random.Generator) -> Scene:
    """Surroundings that are dimly lit, and unevenly."""
    size = scene.pixels.shape[::-1]
    light = sum(
        cv2.resize(rng.random((count, count), np.float32), size) * share
        for count, share in ((3, 0.6), (14, 0.4))
    )
    outside = np.ones(scene.pixels.shape, np.float32)
    for grid in scene.corners:
        hull = cv2.convexHull(grid.reshape(-1, 2).astype(np.int32))
        cv2.fillConvexPoly(outside, hull, 0.3)
        cv2.polylines(outside, [hull], True, 0.3, int(0.3 * _cell_size(scene).max()))
    share = float(rng.uniform(0.15, 0.5))
    return replace(scene, pixels=(scene.pixels + share * _level(scene) * light * outside) / 1.1)


def _crop(scene: Scene, rng: np.random.Generator) -> Scene:
    points = np.concatenate([grid.reshape(-1, 2) for grid in scene.corners])
    inset = rng.uniform(-0.02, 0.02, 2) * _cell_size(scene)
    left, top = np.maximum(points.min(axis=0) + inset, 0).astype(int)
    right, bottom = (points.max(axis=0) - inset).astype(int)
    pixels = scene.pixels[top:bottom, left:right]
    return _moved(scene, pixels, np.array([[1, 0, -left], [0, 1, -top]]))


def _turn(scene: Scene, rng: np.random.Generator) -> Scene:
    before = np.array(scene.pixels.shape[::-1])
    turn = cv2.getRotationMatrix2D((0, 0), rng.uniform(-12, 12), 1)[:, :2]
    size = np.ceil(np.abs(turn) @ before).astype(int)
    shift = (size - turn @ before) / 2
    # OpenCV counts from pixel centres, and corners from pixel corners.
    on_centres = np.column_stack([turn, shift + turn @ (0.5, 0.5) - 0.5])
    pixels = cv2.warpAffine(scene.pixels, on_centres, size.tolist())
    return _moved(scene, pixels, np.column_stack([turn, shift]))


def _rescale(scene: Scene, rng: np.random.Generator) -> Scene:
    least = max(_MIN_CELL_PIXELS / _cell_size(scene).min(), 0.2)
    most = 2.0 if scene.pixels.size < 1e6 else 1.0
    return _resized(scene, np.full(2, np.exp(rng.uniform(np.log(min(least, 1)), np.log(most)))))


def _stretch(scene: Scene, rng: np.random.Generator) -> Scene:
    """Pixels that are not square, as from a line camera."""
    scales, axis, ratio = np.ones(2), rng.integers(2), rng.uniform(1.1, 1.4)
    scales[axis] = 1 / ratio if _cell_size(scene)[axis] > ratio * _MIN_CELL_PIXELS else ratio
    return _resized(scene, scales)


def _gamma(scene: Scene, rng: np.random.Generator) -> Scene:
    top = float(scene.pixels.max())
    return replace(scene, pixels=top * (scene.pixels / top) ** float(2 ** rng.uniform(-1.1, 1)))


def _overexpose(scene: Scene, rng: np.random.Generator) -> Scene:
    return replace(scene, pixels=scene.pixels * float(rng.uniform(230, 270) / _level(scene)))


def _sharpen(scene: Scene, rng: np.random.Generator) -> Scene:
    blurred = cv2.GaussianBlur(scene.pixels, (0, 0), rng.uniform(1, 3))
    return replace(scene, pixels=2 * scene.pixels - blurred)


def _add_noise(scene: Scene, rng: np.random.Generator) -> Scene:
    noise = white_noise(scene.pixels.shape, rng)
    return replace(
        scene, pixels=scene.pixels + noise * float(rng.uniform(0.04, 0.15) * _level(scene))
    )


def _other_camera(scene: Scene, rng: np.random.Generator) -> Scene:
    """The cell simulator's camera, with its grain, stripes, hot pixels and tone curve."""
    seen = replace(scene, pixels=Camera(noise=between(rng, 0.01, 0.08)).picture(scene.pixels, rng))
    return replace(seen, pixels=seen.pixels * np.float32(_level(scene) / max(_level(seen), 1e-3)))


def _write_on(scene: Scene, rng: np.random.Generator) -> Scene:
    """A serial number, burned into the top or the bottom of the picture itself."""
    height, width = scene.pixels.shape
    size = min(0.035 * max(height, width), 0.3 * _cell_size(scene).max())
    place = (int(rng.integers(width // 2)), int(rng.choice([1.2 * size, height - 0.3 * size])))
    text = np.zeros((height, width), np.uint8)
    words = f"{rng.integers(10**12)} 10:42:07"
    cv2.putText(text, words, place, cv2.FONT_HERSHEY_SIMPLEX, size / 28, 255, int(size / 12) + 1)
    return replace(scene, pixels=np.maximum(scene.pixels, text))


def _pad(scene: Scene, rng: np.random.Generator, most: float = 0.5, value: int = 0) -> Scene:
    widths = (rng.uniform(0.1, 1, (2, 2)) * most * min(scene.pixels.shape)).astype(int)
    pixels = np.pad(scene.pixels, widths, constant_values=value)
    return _moved(scene, pixels, np.array([[1, 0, widths[1, 0]], [0, 1, widths[0, 0]]]))


def _compress(scene: Scene, rng: np.random.Generator) -> Scene:
    quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(30, 80))]
    data = cv2.imencode(".jpg", scene.pixels.astype(np.uint8), quality)[1]
    return replace(scene, pixels=np.asarray(cv2.imdecode(data, cv2.IMREAD_GRAYSCALE)))


# In the order in which they can befall a frame.
CHANGES: dict[str, Callable[[Scene, np.random.Generator], Scene]] = {
    "mirrored": _mirror,
    "stray light": _stray_light,
    "stitched": _stitch,
    "noisy": _add_noise,
    "other camera": _other_camera,
    "cropped": _crop,
    "rotated": _turn,
    "rescaled": _rescale,
    "stretched": _stretch,
    "gamma": _gamma,
    "overexposed": _overexpose,
    "sharpened": _sharpen,
    "written on": _write_on,
    "padded": _pad,
    "white border": lambda scene, rng: _pad(scene, rng, 0.08, 255),
    "jpeg": _compress,
}
