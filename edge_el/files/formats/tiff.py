"""TIFF, through tifffile. OpenCV scrambles separate planes and lets alpha change the pixels."""

from __future__ import annotations

import logging
import math
import struct
from itertools import islice
from typing import Any, BinaryIO

import numpy as np
import tifffile
from numpy.typing import NDArray
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from edge_el.errors import FrameError
from edge_el.files.formats.arrays import only_band
from edge_el.files.formats.exif import ORIENTATION, upright
from edge_el.files.missing_pixels import without_missing_pixels
from edge_el.files.picture_limits import (
    CAMERA_RAW,
    DAMAGED,
    MAX_BLOCKS,
    MAX_PIXELS,
    SEVERAL,
    TRUNCATED,
    check_size,
    is_preview,
)

_MAX_PAGES = 32  # a picture with all its previews and masks has fewer
_MAX_BANDS = 5
_STK_PLANES, _GDAL_NODATA = 33629, 42113
_ALPHA = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_RAW = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)

logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # it remarks on every odd tag


def read_tiff(file: BinaryIO) -> NDArray[Any]:
    try:
        # For these microscopes' formats it would walk every page on opening.
        with tifffile.TiffFile(file, is_lsm=False, is_ndpi=False, is_scanimage=False) as tiff:
            page = _main_page(tiff)
            _check_page(page, tiff.filehandle.size)
            return upright(_brightness(page, _bands(page)), page.tags.valueof(ORIENTATION, 1))
    except (FrameError, MemoryError):
        raise
    except Exception as error:  # tifffile and its codecs share no narrower base
        raise FrameError(DAMAGED) from error


def _main_page(tiff: Any) -> Any:
    pages = list(islice(tiff.pages, _MAX_PAGES + 1))
    if not pages:  # many programs write the directory last
        raise FrameError(TRUNCATED)
    if len(pages) > _MAX_PAGES:
        raise FrameError(SEVERAL)
    first = pages[0]
    if first.subifds:
        pages += islice(first.pages, _MAX_PAGES)
    if first.is_dng or any(page.photometric in _RAW for page in pages):
        raise FrameError(CAMERA_RAW)
    pictures = [page for page in pages if not (page.is_reduced or page.is_mask)] or pages
    main = max(pictures, key=lambda page: page.imagewidth)
    check_size(main.imagewidth, main.imagelength)
    others = [page for page in pictures if page is not main]
    if _is_stack(tiff, main) or not all(is_preview(p.imagewidth, main.imagewidth) for p in others):
        raise FrameError(SEVERAL)
    if _lacks_a_page(tiff):
        raise FrameError(TRUNCATED)
    if any(page.imagewidth > main.imagewidth for page in pages):
        raise FrameError("its largest picture is marked as a preview; save it again")
    return main


def _is_stack(tiff: Any, page: Any) -> bool:
    """ImageJ, MetaMorph and tifffile can store many pictures behind one page."""
    return bool(
        page.imagedepth > 1
        or (tiff.imagej_metadata or {}).get("images", 1) > 1
        or (_STK_PLANES in page.tags and page.tags[_STK_PLANES].count > 1)
        or '"truncated": true' in page.description
    )


def _lacks_a_page(tiff: Any) -> bool:
    """tifffile stops without an error at a link that leads out of the file."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    return len(link) < tiff.tiff.offsetsize or struct.unpack(tiff.tiff.offsetformat, link) != (0,)


def _check_page(page: Any, file_size: int) -> None:
    if page.samplesperpixel > _MAX_BANDS:
        raise FrameError(SEVERAL)
    blocks = math.prod(page.chunked)
    if blocks > MAX_BLOCKS or page.tilewidth * page.tilelength * page.tiledepth > MAX_PIXELS:
        raise FrameError(DAMAGED)
    starts, lengths = page.dataoffsets[:blocks], page.databytecounts[:blocks]
    # tifffile would fill a block that was never written with black.
    if min(len(starts), len(lengths)) < blocks or not (all(starts) and all(lengths)):
        raise FrameError("parts of the picture were never written; save it again")
    if max(map(sum, zip(starts, lengths, strict=True))) > file_size:
        raise FrameError(TRUNCATED)
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise _not_read(f"{getattr(page.compression, 'name', page.compression)} compression")
    if page.dtype is None:
        raise _not_read(f"samples of {page.bitspersample} bits in this format")


def _bands(page: Any) -> NDArray[Any]:
    """(height, width, bands), whether they are stored as planes or side by side."""
    try:
        stored = page.asarray(squeeze=False, maxworkers=1)[:, 0]
    except NotImplementedError as error:
        raise _not_read(f"this encoding ({error})") from error
    bands: NDArray[Any] = np.moveaxis(stored[..., 0], 0, 2) if len(stored) > 1 else stored[0]
    return bands.astype(np.uint8) * np.uint8(255) if bands.dtype == bool else bands


def _brightness(page: Any, bands: NDArray[Any]) -> NDArray[Any]:
    """Grey, or red, green and blue."""
    kind = page.photometric if "PhotometricInterpretation" in page.tags else PHOTOMETRIC.MINISBLACK
    no_data = _tagged_no_data(page)
    is_jpeg = page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG)  # its decoder gives RGB
    if kind == PHOTOMETRIC.RGB or (kind == PHOTOMETRIC.YCBCR and is_jpeg):
        return _at_full_range(_without_no_data(bands[..., :3], no_data), page.bitspersample)
    if kind == PHOTOMETRIC.YCBCR:
        return bands[..., 0]
    if kind == PHOTOMETRIC.PALETTE:
        colours = page.colormap.T
        return np.asarray((colours >> 8 * int(colours.max() > 255)).astype(np.uint8)[bands[..., 0]])
    if kind == PHOTOMETRIC.SEPARATED and bands.shape[2] >= 4 and bands.dtype.kind == "u":
        paper = np.invert(bands[..., :4]).astype(np.float32)  # what each ink leaves
        return np.asarray(paper[..., :3] * paper[..., 3:] / np.iinfo(bands.dtype).max)
    if kind not in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE):
        raise _not_read(f"{getattr(kind, 'name', kind)} colours")
    if any(extra in _ALPHA for extra in page.extrasamples[-1:]) and bands.shape[2] > 1:
        no_data = _transparent_value(bands) if no_data is None else no_data
        bands = bands[..., :-1]
    grey = _at_full_range(_without_no_data(only_band(bands), no_data), page.bitspersample)
    if kind == PHOTOMETRIC.MINISBLACK:
        return grey
    if grey.dtype.kind == "u":
        return np.asarray(np.invert(grey, out=grey))
    return np.asarray(np.nanmax(grey) - grey)


def _at_full_range(pixels: NDArray[Any], bits: int) -> NDArray[Any]:
    """Packed samples, such as those of 12 bits, move to the top of their type."""
    spare = 8 * pixels.itemsize - bits
    return pixels << spare if pixels.dtype.kind == "u" and bits > 1 and spare else pixels


def _tagged_no_data(page: Any) -> float | None:
    """Mapping programs name the value that stands for a pixel without a measurement."""
    try:
        return float(page.tags.valueof(_GDAL_NODATA, "").replace(",", "."))
    except ValueError:
        return None


def _transparent_value(bands: NDArray[Any]) -> float | None:
    """Or they make those pixels transparent, and give them one value below all the others."""
    grey, is_transparent = bands[..., 0], bands[..., -1] == 0
    if is_transparent.all() or not is_transparent.any():
        return None
    hidden = grey[is_transparent]
    return float(hidden[0]) if hidden.min() == hidden.max() < grey[~is_transparent].min() else None


def _without_no_data(pixels: NDArray[Any], value: float | None) -> NDArray[Any]:
    if value is None:
        return pixels
    # The tag is text, and is often rounded.
    missing = np.isclose(pixels, value, 1e-5, 0) if pixels.dtype.kind == "f" else pixels == value
    if value == 0 and np.any(~missing & (pixels < np.nanmax(pixels) / 10)):
        return pixels  # here 0 is also plain black, which must stay dark
    return without_missing_pixels(pixels, missing | ~np.isfinite(pixels))


def _not_read(what: str) -> FrameError:
    return FrameError(f"a TIFF with {what} cannot be read; save it uncompressed, in grey or RGB")
