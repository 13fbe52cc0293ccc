"""The corrections of one camera or of a rig of them, and the file that holds them."""

from __future__ import annotations

import math
import os
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.config.tiles import MAX_TILES
from edge_el.errors import ConfigError
from edge_el.files.picture_limits import MAX_PIXELS, MAX_SIDE, MIN_SIDE
from edge_el.imaging.lens import Lens
from edge_el.imaging.rig import GAIN_TERMS, PLACEMENT_TERMS, Rig

VERSION = 2
MAX_BAD_SHARE = 0.05
_VERSION_KEY = "edge_el_calibration"
_ArrayReader = Callable[[str, type, int], Any]  # by name, type and the most values; None if absent


@dataclass(frozen=True, eq=False)
class Calibration:
    shape: tuple[int, int]  # height, width
    dark: NDArray[np.float32] | None = None  # subtracted; in the camera's own units
    gain: NDArray[np.float32] | None = None  # then multiplied
    bad_pixels: NDArray[np.int64] | None = None  # (n, 2): row and column
    lens: Lens | None = None
    rig: Rig | None = None  # with it, the corrections are those in `tiles`
    tiles: tuple[Calibration, ...] = ()  # one for each tile; those of one camera are one object


def save_calibration(calibration: Calibration, path: Path) -> None:
    """One camera's is written as version 1, which earlier releases read too."""
    arrays = {_VERSION_KEY: 1, **_camera_arrays(calibration)}
    if rig := calibration.rig:
        cameras = list(dict.fromkeys(calibration.tiles))
        arrays |= {
            _VERSION_KEY: 2,
            "tiles": rig.grid,
            "tile_cameras": [cameras.index(camera) for camera in calibration.tiles],
            "tile_placement": rig.placement,
            "tile_gains": rig.gains,
            "tile_misfit": rig.misfit,
        }
        for number, camera in enumerate(cameras):
            arrays |= _camera_arrays(camera, f"camera{number}_")
    unfinished = path.with_name(path.name + ".tmp")
    try:
        with unfinished.open("wb") as file:
            np.savez(file, **{name: value for name, value in arrays.items() if value is not None})
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def _camera_arrays(camera: Calibration, prefix: str = "") -> dict[str, Any]:
    arrays = {
        "shape": camera.shape,
        "dark": camera.dark,
        "gain": camera.gain,
        "bad_pixels": camera.bad_pixels,
        "lens": (camera.lens.k1, camera.lens.k2) if camera.lens else None,
    }
    return {prefix + name: value for name, value in arrays.items()}


def load_calibration(path: Path) -> Calibration:
    """Raises ConfigError."""
    if not os.path.isfile(path):
        raise ConfigError(f"imaging.calibration: there is no file {path}; run edge-el calibrate")
    try:
        with zipfile.ZipFile(path) as archive:
            return _read(archive, path)
    except ConfigError:
        raise
    except PermissionError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from error
    except Exception as error:  # zipfile, zlib and numpy each have errors of their own
        raise ConfigError(
            f"{path} is damaged or is not a calibration; run edge-el calibrate again"
        ) from error


def _read(archive: zipfile.ZipFile, path: Path) -> Calibration:
    def array(name: str, dtype: type, max_values: int) -> Any:
        if f"{name}.npy" not in archive.namelist():
            return None
        _require(archive.getinfo(f"{name}.npy").file_size <= 8 * max_values + 4096)
        with archive.open(f"{name}.npy") as file:
            values = np.lib.format.read_array(file, allow_pickle=False)
        _require(np.isfinite(values).all())
        return values.astype(dtype, copy=False)

    version = int(array(_VERSION_KEY, np.int64, 1))
    if version > VERSION:
        raise ConfigError(
            f"{path} is a version {version} calibration, and this edge-el reads up to version "
            f"{VERSION}; upgrade edge-el, or run edge-el calibrate again"
        )
    return _read_camera(array, "") if version < 2 else _read_rig(array)


def _read_rig(array: _ArrayReader) -> Calibration:
    rows, cols = array("tiles", np.int64, 2).tolist()
    count = rows * cols
    _require(min(rows, cols) >= 1 and count <= MAX_TILES)
    numbers = array("tile_cameras", np.int64, count).tolist()
    placement = array("tile_placement", np.float64, count * PLACEMENT_TERMS)
    gains = array("tile_gains", np.float64, count * GAIN_TERMS)
    _require(len(numbers) == count and placement.shape == (count, PLACEMENT_TERMS))
    _require(gains.shape == (count, GAIN_TERMS) and np.abs(gains).max() < 5)
    sizes = np.array([array(f"camera{number}_shape", np.int64, 2)[::-1] for number in numbers])
    _require(sizes.max() <= MAX_SIDE and sizes.prod(axis=1).sum() <= MAX_PIXELS)
    _require((np.abs(placement[:, :2]) <= sizes.max(axis=0) * (cols, rows)).all())
    _require(np.abs(placement[:, 2:]).max() < sizes.max() / 4)
    misfit = float(array("tile_misfit", np.float64, 1))
    _require(1 <= misfit <= 10)
    cameras = {number: _read_camera(array, f"camera{number}_") for number in set(numbers)}
    tiles = tuple(cameras[number] for number in numbers)
    rig = Rig((rows, cols), sizes, placement, gains, misfit)
    return Calibration(tiles[0].shape, rig=rig, tiles=tiles)


def _read_camera(array: _ArrayReader, prefix: str) -> Calibration:
    height, width = shape = tuple(array(f"{prefix}shape", np.int64, 2).tolist())
    size = math.prod(shape)
    _require(MIN_SIDE <= min(shape) <= max(shape) <= MAX_SIDE and size <= MAX_PIXELS)
    dark, gain = (array(prefix + name, np.float32, size) for name in ("dark", "gain"))
    _require(all(image is None or image.shape == shape for image in (dark, gain)))
    _require(gain is None or gain.min() > 0)
    bad = array(f"{prefix}bad_pixels", np.int64, 2 * math.ceil(MAX_BAD_SHARE * size))
    _require(bad is None or (bad.shape[1:] == (2,) and ((bad >= 0) & (bad < shape)).all()))
    terms = array(f"{prefix}lens", np.float64, 2)
    lens = None if terms is None else Lens((height, width), *terms.tolist())
    _require(lens is None or lens.covers_the_frame)
    return Calibration((height, width), dark, gain, bad, lens)


def _require(condition: object) -> None:
    if not condition:
        raise ValueError("an array has the wrong size or values")
