"""Masks in a folder of their own, beside the class folders: `mask`, or MVTec's `ground_truth`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from edge_el.errors import DataError
from edge_el.files.tables import column_key
from edge_el_tools.data.mask_pairs import MASK_ENDING

_MASK_FOLDERS = ("ground_truth", "ground_truths", "groundtruth", "gt", "annotations", "labels")
_MASK_WORDS = {"mask", "masks", "masken", "segmentation"}


def is_mask_folder(name: str) -> bool:
    return column_key(name) in _MASK_FOLDERS or bool(_MASK_WORDS & {*column_key(name).split("_")})


def with_masks(root: Path, files: Sequence[Path]) -> dict[Path, Path | None]:
    """Each picture among the files below `root`, and its mask if it has one.

    A mask lies in a mask folder or has a name that ends in `_mask`. It has its picture's name.
    Where several pictures have that name, the one that shares most of its folders is meant.
    """

    def folders(path: Path) -> set[str]:
        return {column_key(name) for name in path.relative_to(root).parts[:-1]}

    def is_mask(path: Path) -> bool:
        return any(map(is_mask_folder, folders(path))) or bool(MASK_ENDING.search(_stem(path)))

    masks: dict[Path, Path | None] = {path: None for path in files if not is_mask(path)}
    by_name = defaultdict(list)
    for path in masks:
        by_name[_stem(path)].append(path)
        by_name[path.name.casefold()].append(path)
    for mask in (path for path in files if path not in masks):
        named = by_name[MASK_ENDING.sub("", _stem(mask))]
        shared = [len(folders(path) & folders(mask)) for path in named]
        meant = [path for path, count in zip(named, shared, strict=True) if count == max(shared)]
        if len(meant) != 1:
            which = ", ".join(map(str, meant[:3])) or "no picture"
            raise DataError(f"the mask {mask} must fit one picture by its name, and fits {which}")
        if masks[meant[0]]:
            raise DataError(f"{meant[0]} has two masks, {masks[meant[0]]} and {mask}; join them")
        masks[meant[0]] = mask
    return masks


def _stem(path: Path) -> str:
    return path.stem.casefold()
