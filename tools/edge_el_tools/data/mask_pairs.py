"""A user's images, each paired with a mask of its defects."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from edge_el.checks.geometry.pictures import Picture
from edge_el.errors import DataError
from edge_el.files.picture_folders import image_files
from edge_el.files.picture_headers import SIGNATURE_BYTES, format_of
from edge_el.files.pictures import read_frame
from edge_el.files.text import printable

MASK_ENDING = re.compile(r"[ ._-]masks?$")


def paired_files(images: Path, masks: Path) -> list[tuple[Path, Path]]:
    """A mask has its image's name, in any letter case and format, and may end in `_mask`."""
    for path in (images, masks):
        if not path.exists():
            raise DataError(f"{_shown(path)} does not exist")
    if images.is_file() and masks.is_file():
        return [(images, masks)]
    mask_files, pictures = image_files([masks]), image_files([images])
    if images.resolve() == masks.resolve():
        mask_files = [path for path in mask_files if MASK_ENDING.search(path.stem.casefold())]
    elif masks.resolve() in images.resolve().parents:
        mask_files = _without(mask_files, pictures)
    pictures = _without(pictures, mask_files)
    by_name = defaultdict(list)
    for mask in mask_files:
        by_name[MASK_ENDING.sub("", mask.stem.casefold())].append(mask)
    pairs = []
    for image in pictures:
        found = by_name[image.stem.casefold()] or by_name[image.name.casefold()]
        if len(found) > 1:  # the same name in several subfolders
            found = [mask for mask in found if mask.parent.name == image.parent.name] or found
        if not found:
            raise DataError(
                f"{_shown(image)} has no mask of the same name in {_shown(masks)}; "
                "give an image without defects an all-black one"
            )
        if len(found) > 1:
            raise DataError(f"{_shown(image)} has several masks: {', '.join(map(_shown, found))}")
        pairs.append((image, found[0]))
    return pairs


def read_mask(path: Path, shape: tuple[int, ...]) -> Picture:
    """True wherever the picture is not black."""
    pixels = read_frame(path).pixels
    if pixels.shape != shape:
        raise DataError(
            f"{_shown(path)} is {pixels.shape[1]}x{pixels.shape[0]} pixels, "
            f"but its image is {shape[1]}x{shape[0]}"
        )
    with path.open("rb") as file:
        is_lossy = format_of(file.read(SIGNATURE_BYTES)) == "jpeg"
    mask = pixels > (pixels.max() / 2 if is_lossy else 0)
    if mask.mean() > 0.75:
        raise DataError(
            f"{_shown(path)} marks {mask.mean():.0%} of its image; "
            "a mask is black, with only the defects in white or a colour"
        )
    return np.asarray(mask)


def _without(paths: list[Path], others: list[Path]) -> list[Path]:
    taken = {path.resolve() for path in others}
    return [path for path in paths if path.resolve() not in taken]


def _shown(path: Path) -> str:
    return printable(str(path))
