"""Files and arrays of any depth and colour, as one grey `Frame`."""

from __future__ import annotations

import math
import os
import stat
from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from edge_el.errors import FrameError
from edge_el.files.formats import opencv
from edge_el.files.formats.arrays import read_npy
from edge_el.files.formats.fits import read_fits
from edge_el.files.formats.jpeg import read_jpeg
from edge_el.files.formats.number_grid import TABLE_SUFFIXES, read_number_grid
from edge_el.files.missing_pixels import without_missing_pixels
from edge_el.files.picture_colours import curve_of_colours, is_coloured
from edge_el.files.picture_curves import stated_curve
from edge_el.files.picture_folders import RAW_SUFFIXES
from edge_el.files.picture_headers import READABLE, SIGNATURE_BYTES, format_of
from edge_el.files.picture_limits import CAMERA_RAW, MAX_FILE_BYTES, SEVERAL, check_size
from edge_el.files.text import printable
from edge_el.frame import (
    NEAR_FULL_SCALE,
    Frame,
    ProcessedFrame,
    ToneCurve,
    bands,
    sample,
    white_level,
)

_LARGE_PIXELS = 10_000_000
_NO_DATA_MARKS = (-9999, -10000, -32767, -32768, -99999)
_READERS = {
    "png": opencv.read_png,
    "webp": opencv.read_webp,
    "bmp": opencv.read_bmp,
    "pnm": opencv.read_pnm,
    "jpeg": read_jpeg,
    "fits": read_fits,
}


def read_frame(path: str | Path) -> Frame:
    """Read PNG, TIFF, JPEG, WebP, FITS, BMP, PGM or npy, whatever its name. Raises FrameError.

    A .csv or .txt file is read as a table with one number a pixel.
    """
    as_named, path = os.fspath(path), Path(path)
    try:
        with np.errstate(all="ignore"):  # a float file may hold any bits
            pixels = _without_no_data_marks(_read_array(path))
            frame = frame_from_array(pixels, path.name)
        return replace(frame, path=as_named, curve=_curve_in_file(path, frame))
    except OSError as error:
        cause = f"cannot be read: {error.strerror or error}"
    except MemoryError:
        cause = "too large for this machine's memory"
    except (FrameError, ValueError) as error:
        cause = str(error)
    raise FrameError(f"{printable(path.name or str(path))}: {cause}")


def frame_from_array(array: ArrayLike, source: str = "") -> Frame:
    """Grey, or colour in any channel order, of any numeric type. Alpha is ignored.

    Nothing is rounded, so each lossless form of a scene gives the same pixels up to scale. The
    one exception is 8-bit colour of over 10 megapixels, whose grey has 8 bits too. The array is
    never changed, but the frame may share its memory.
    """
    try:
        pixels = np.asarray(array)
    except ValueError as error:
        raise FrameError("not a rectangular array") from error
    if pixels.dtype.kind not in "uif":
        raise FrameError(f"holds {pixels.dtype.name} values, not brightness")
    pixels = _channels_last(pixels)
    check_size(pixels.shape[1], pixels.shape[0])
    pixels = _in_a_frame_type(pixels)
    full_scale = _full_scale(pixels)
    if pixels.ndim == 2:
        return Frame(np.ascontiguousarray(pixels), source, full_scale)
    grey, some = _grey(pixels), np.ascontiguousarray(sample(pixels))
    coloured, curve = is_coloured(some), curve_of_colours(some)
    if full_scale is None:
        return Frame(grey, source, coloured=coloured, curve=curve)
    # Red clips first, and the other two still show the detail.
    clipped = (some >= NEAR_FULL_SCALE * full_scale).sum(axis=2) >= 2
    return ProcessedFrame(grey, source, full_scale, clipped, coloured=coloured, curve=curve)


def _grey(colour: NDArray[Any]) -> NDArray[Any]:
    """A converted camera's filters all pass the same infrared light, so all three count alike.

    A large frame as floats would fill a board's memory, and its cells have pixels enough to
    average the rounding away.
    """
    is_8_bits = colour.dtype == np.uint8
    is_rounded = is_8_bits and colour[..., 0].size > _LARGE_PIXELS
    grey = np.empty(colour.shape[:2], np.uint8 if is_rounded else np.float32)
    for rows in bands(grey.shape):
        first, second, third = cv2.split(np.ascontiguousarray(colour[rows]))
        total: NDArray[Any] = first.astype(np.uint16 if is_8_bits else np.float32)
        total += second
        total += third
        if is_rounded:
            cv2.convertScaleAbs(total, grey[rows], 1 / 3)
        else:
            np.divide(total, 3, out=grey[rows], dtype=np.float32)
    return grey


def _curve_in_file(path: Path, frame: Frame) -> ToneCurve | None:
    if frame.curve and frame.curve.false_colour:
        return frame.curve
    with path.open("rb") as file:
        stated = stated_curve(file, format_of(file.read(SIGNATURE_BYTES)))
    if stated is None or isinstance(stated, ToneCurve):
        return stated or frame.curve
    return ToneCurve(stated, frame.curve.white if frame.curve else white_level(frame))


def _read_array(path: Path) -> NDArray[Any]:
    status = os.stat(path)
    if not stat.S_ISREG(status.st_mode):  # opening a pipe would wait for ever
        raise FrameError("not a file")
    if status.st_size == 0:
        raise FrameError("the file is empty")
    if status.st_size > MAX_FILE_BYTES:
        raise FrameError(f"larger than the limit of {MAX_FILE_BYTES >> 30} GiB")
    if path.suffix.lower() in RAW_SUFFIXES:
        raise FrameError(CAMERA_RAW)
    with path.open("rb") as file:
        kind = format_of(file.read(SIGNATURE_BYTES))
        file.seek(0)
        if kind == "tiff":
            from edge_el.files.formats.tiff import read_tiff  # slow to import

            return read_tiff(file)
        if kind == "npy":
            return read_npy(file)
        if kind in _READERS:
            return _READERS[kind](file.read(status.st_size))
    if kind:
        raise FrameError(f"{kind} files cannot be read; save it as PNG or TIFF")
    if path.suffix.lower() not in TABLE_SUFFIXES:
        raise FrameError(f"not a {READABLE} image")
    if (grid := read_number_grid(path)) is None:
        raise FrameError(f"not a {READABLE} image, nor a table with one number a pixel")
    return grid


def _without_no_data_marks(pixels: NDArray[Any]) -> NDArray[Any]:
    """Exports often lose the tag that names their no-data value, but the usual ones stand out."""
    if pixels.dtype.kind not in "if" or not pixels.size:
        return pixels
    lowest = float(np.fmin.reduce(pixels, axis=None))
    if lowest not in _NO_DATA_MARKS and not -3.5e38 < lowest < -3.4e38:
        return pixels
    marked = pixels == lowest
    if np.any(~marked & (pixels < lowest / 2)) or pixels.ndim not in (2, 3):
        return pixels  # the scale really reaches down there
    return without_missing_pixels(pixels, marked | ~np.isfinite(pixels))


def _channels_last(pixels: NDArray[Any]) -> NDArray[Any]:
    """(height, width), or (height, width, 3) if the channels differ."""
    if pixels.ndim > 2 and pixels.squeeze().ndim >= 2:
        pixels = pixels.squeeze()
    if pixels.ndim == 2:
        return pixels
    if pixels.ndim != 3 or pixels.size == 0:
        raise FrameError(f"an array of shape {pixels.shape} is not one picture")
    if pixels.shape[2] > 4:
        if pixels.shape[0] != 3:
            raise FrameError(SEVERAL)
        pixels = np.moveaxis(pixels, 0, 2)
    parts = (sample(pixels), *(pixels[rows] for rows in bands(pixels.shape)))
    if pixels.shape[2] < 3 or all(
        np.array_equal(part[..., 0], part[..., channel]) for part in parts for channel in (1, 2)
    ):
        return pixels[..., 0]
    return pixels[..., :3]


def _in_a_frame_type(pixels: NDArray[Any]) -> NDArray[Any]:
    if pixels.dtype.kind == "u" and pixels.itemsize <= 2:
        return pixels.astype(f"=u{pixels.itemsize}", copy=False)
    low, high = float(pixels.min()), float(pixels.max())
    if pixels.dtype.kind != "f" and low >= 0 and high <= 65535:
        return pixels.astype(np.uint16)
    if not (math.isfinite(low) and math.isfinite(high)):
        pixels = without_missing_pixels(pixels, ~np.isfinite(pixels))
        low, high = float(pixels.min()), float(pixels.max())
    peak = max(high, -low)
    if peak > 1e9 or 0 < peak < 0.1:  # sums of squares must stay within float32
        wide = pixels.astype(np.result_type(pixels.dtype, np.float32), copy=False)
        pixels = np.ldexp(wide, -math.frexp(peak)[1])
    pixels = pixels.astype(np.float32, copy=False)
    if low < 0:
        dark, bright = np.percentile(sample(pixels), (0.1, 99.9))
        if -dark > 0.25 * (bright - dark):  # more than noise around 0: black lies below it
            return np.asarray(pixels - np.float32(dark))
    return pixels


def _full_scale(pixels: NDArray[Any]) -> float | None:
    if pixels.dtype == np.uint8:
        return 255.0
    if pixels.dtype != np.uint16:
        return None
    top = int(pixels.max())  # a 16-bit file seldom says how many bits the sensor has
    return float(next(2**bits - 1 for bits in (8, 10, 12, 14, 16) if top < 2**bits))
