"""Labelled cell images, each on one side of a train, val and test split."""

from __future__ import annotations

import re
import sys
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.demo.elpv import MODULE_OF_CELL, elpv_cells, split_of
from edge_el.errors import ConfigError, DataError
from edge_el.files.picture_folders import image_files, is_image
from edge_el.files.pictures import read_frame
from edge_el.files.tables import Row, Table, column_key, line_error, read_lines, read_table
from edge_el_tools.data.box_sets import Boxes, boxes_in
from edge_el_tools.data.mask_folders import is_mask_folder, with_masks
from edge_el_tools.data.masks import Box, MaskFile, inside, mask_classes, probability_from

_SOUND_NAMES = (
    "good",
    "ok",
    "sound",
    "pass",
    "normal",
    "functional",
    "intact",
    "no_defect",
    "non_defective",
    "false",
    "no",
    "0",
)
_DEFECTIVE_NAMES = (
    "defective",
    "defect",
    "bad",
    "fail",
    "ng",
    "nok",
    "crack",
    "cracked",
    "true",
    "yes",
    "1",
)
_SIDES = {"train": "train", "training": "train", "test": "test", "testing": "test"}
_SIDES |= {"val": "val", "valid": "val", "validation": "val"}
_SHARES = {"train": 0.7, "val": 0.15, "test": 0.15}
_IMAGE_COLUMN = ("image", "path", "file", "filename")
_LABEL_COLUMN = ("label", "probability", "defective", "class")
_BOX_COLUMNS = ("left", "top", "right", "bottom")
_MIN_BOX_SIDE = 16
_TABLES_IN_A_FOLDER = ("cells_csv", "labels_csv")
_ELPV_ROW = re.compile(
    r'"?([^"\t,;]{1,500}?)"?[\s,;]+"?([01](?:[.,]\d+)?)"?[\s,;]+"?(mono|poly)"?[\s,;]*',
    re.IGNORECASE,
)


@dataclass(frozen=True)
class LabelledCell:
    path: Path
    probability: float  # of a defect
    split: str  # "train", "val" or "test"
    group: str = ""  # cells of one module share a group
    wafer: str = ""  # "mono" or "multi", where known
    mask: MaskFile | None = None
    box: Box | None = None  # of the cell, in a picture that also shows its surroundings
    lab: str = ""  # the line or lab that took the picture
    damage: Path | None = None  # its light over its light before it was damaged; see `pairs`

    def read(self) -> NDArray[Any]:
        return inside(self.read_whole(), self.box)

    def read_whole(self) -> NDArray[Any]:
        pixels = read_frame(self.path).pixels
        if self.box and (self.box[2] > pixels.shape[1] or self.box[3] > pixels.shape[0]):
            raise DataError(f"{self.path}: the box {self.box} reaches beyond the image")
        return pixels

    @property
    def defective(self) -> bool:
        return self.probability >= 0.5


def load_cells(data: str, split: str, splits_file: str | None, seed: int = 0) -> list[LabelledCell]:
    """`data` is "elpv", a folder, a CSV or a COCO file. Cells with no side are dealt one."""
    if data.lower() == "elpv":
        cells = [
            LabelledCell(cell.path, cell.probability, cell.split, str(cell.module), cell.wafer)
            for cell in elpv_cells()
        ]
    else:
        cells = _from_path(Path(data))
    if splits_file:
        return _split_by_table(cells, Path(splits_file), split)
    if split != "by_module":
        raise ConfigError(f"the split {split} needs --splits-file, a table with such a column")
    return cells if all(cell.split for cell in cells) else _dealt(cells, seed)


def _from_path(path: Path) -> list[LabelledCell]:
    if path.suffix.lower() == ".json" and path.is_file():  # COCO keeps it beside or above them
        beside = any(is_image(one) for one in path.parent.iterdir())
        root = path.parent if beside or not is_mask_folder(path.parent.name) else path.parent / ".."
        if (boxes := boxes_in(path, image_files([root]))) is None:
            raise DataError(f"{path} is not a COCO file, as it has no annotations")
        return _from_boxes(root, boxes)
    if not path.is_dir():
        return _from_table(path)
    names = {column_key(one.name): one for one in path.iterdir()}
    tables = [names[name] for name in _TABLES_IN_A_FOLDER if name in names]
    if tables and names.keys().isdisjoint((*_SOUND_NAMES, *_SIDES)):
        return _from_table(tables[0])
    masks = with_masks(path, image_files([path]))
    classes = {picture: _class_and_group(picture.relative_to(path)) for picture in masks}
    found = {column_key(name) for name, _ in classes.values()}
    if found & {*_SOUND_NAMES} and found - {*_SOUND_NAMES, ""}:
        return _from_class_folders(path, classes, masks)
    if boxes := boxes_in(path, list(masks)):
        return _from_boxes(path, boxes)
    if any(masks.values()):
        return _from_masks(path, masks)
    raise DataError(
        f"{path} needs a folder of sound cells called good (or ok, sound, pass) and one or more "
        "of defective cells, or else masks, or YOLO, COCO or VOC labels; it has: "
        + (", ".join(sorted({name for name, _ in classes.values()} - {""})) or "no such folder")
    )


def _side_of_folders(path: Path) -> str:
    """By the first folder that names one, such as `train` or COCO's `val2017`."""
    keys = (column_key(name).rstrip("0123456789") for name in path.parts[:-1])
    return next((_SIDES[key] for key in keys if key in _SIDES), "")


def _class_and_group(path: Path) -> tuple[str, str]:
    """A folder within a class holds the cells of one module."""
    folders = [name for name in path.parts[:-1] if column_key(name) not in (*_SIDES, "images")]
    return (folders[0], "/".join(folders[1:])) if folders else ("", "")


def _from_class_folders(
    root: Path, classes: Mapping[Path, tuple[str, str]], masks: Mapping[Path, Path | None]
) -> list[LabelledCell]:
    """Every class but the sound one is a kind of defect. Pictures in no class are not cells."""
    values = mask_classes(root) if any(masks.values()) else None
    cells = []
    for path, (name, group) in classes.items():
        if name:
            defective = column_key(name) not in _SOUND_NAMES
            file = masks[path]
            mask = MaskFile(file, values.with_white_as(name)) if file and values else None
            side = _side_of_folders(path.relative_to(root))
            cells.append(LabelledCell(path, float(defective), side, group, mask=mask))
    # MVTec's training side is for methods that learn from sound parts alone.
    if {cell.defective for cell in cells if cell.split == "train"} == {False}:
        return [replace(cell, split="") for cell in cells]
    return cells


def _from_masks(root: Path, masks: Mapping[Path, Path | None]) -> list[LabelledCell]:
    values, cells = mask_classes(root).with_white_as(""), []
    for path, file in masks.items():
        if file is None:
            raise DataError(f"{path} has no mask; give a sound cell an all-black one")
        mask = MaskFile(file, values)
        side = _side_of_folders(path.relative_to(root))
        cells.append(LabelledCell(path, probability_from(mask.read()[0]), side, mask=mask))
    return cells


def _from_boxes(root: Path, boxes: Boxes) -> list[LabelledCell]:
    """A box of any class but a sound one makes its cell defective."""
    cells = []
    for path, names in boxes.items():
        defective = any(column_key(name) not in _SOUND_NAMES for name in names)
        cells.append(LabelledCell(path, float(defective), _side_of_folders(path.relative_to(root))))
    return cells


def _from_elpv_table(path: Path) -> list[LabelledCell]:
    """ELPV's own labels.csv has no header: a path, a probability and the kind of wafer."""
    table = Table(path, " ", ("image", "label", "wafer"))
    for number, line in enumerate(read_lines(path), start=1):
        if found := _ELPV_ROW.fullmatch(line.strip()):
            table.rows.append(Row(table, number, list(found.groups())))
        elif table.rows and line.strip(" \t,;"):  # above them, it is a title
            raise line_error(path, number, "it needs a picture, a probability, and mono or poly")
    cells = _cells_of(table)
    if [cell.path.name for cell in cells] != [
        f"cell{n + 1:04}.png" for n in range(len(MODULE_OF_CELL))
    ]:
        return cells
    # The whole of ELPV keeps the split on which the shipped models were trained.
    return [
        replace(cell, split=split_of(module), group=str(module))
        for cell, module in zip(cells, MODULE_OF_CELL, strict=True)
    ]


def _from_table(path: Path) -> list[LabelledCell]:
    try:
        table = read_table(path, [_IMAGE_COLUMN, _LABEL_COLUMN])
    except DataError as error:
        try:  # masks say by themselves which cells are defective
            table = read_table(path, [_IMAGE_COLUMN, "mask"])
        except DataError:
            if cells := _from_elpv_table(path):
                return cells
            raise error from None
    return _cells_of(table)


def _cells_of(table: Table) -> list[LabelledCell]:
    path = table.path
    classes = mask_classes(path.parent).with_white_as("") if "mask" in table else None
    boxed = all(column in table for column in _BOX_COLUMNS)
    cells: dict[tuple[Path, Box | None], LabelledCell] = {}
    sides: dict[str, str] = {}
    for row in table:
        if boxed and not any(row[column] for column in _BOX_COLUMNS):
            print(f"{path}, line {row.line}: left out, as it has no box", file=sys.stderr)
            continue
        side = _side(row, "split") if "split" in table else ""
        group = row["group"] or row["module"]
        wafer = row["wafer"].lower().replace("poly", "multi")
        mask = MaskFile(row.file("mask"), classes) if classes and row["mask"] else None
        box = _box(row) if boxed else None
        if mask and not row["label"]:
            probability = probability_from(inside(mask.read()[0], box))
        else:
            probability = _probability(row)
        image = row.file("image")
        damage = row.file("damage") if row["damage"] else None
        cell = LabelledCell(image, probability, side, group, wafer, mask, box, row["lab"], damage)
        if cells.setdefault((image.resolve(), box), cell) != cell:
            raise row.error(f"{row['image']} is listed twice, with different values")
        if group and sides.setdefault(group, side) != side:
            raise row.error(
                f"group {group} is in both {sides[group]} and {side}; keep it on one side"
            )
    return list(cells.values())


def _box(row: Row) -> Box:
    left, top, right, bottom = (round(row.number(column)) for column in _BOX_COLUMNS)
    if min(left, top) < 0 or min(right - left, bottom - top) < _MIN_BOX_SIDE:
        raise row.error(f"the box must start inside the image and span {_MIN_BOX_SIDE} pixels")
    return left, top, right, bottom


def _probability(row: Row) -> float:
    if not row["label"]:
        raise row.error("it has no label and no mask")
    word = row["label"].casefold().replace("-", "_").replace(" ", "_")
    if word in _SOUND_NAMES + _DEFECTIVE_NAMES:
        return float(word in _DEFECTIVE_NAMES)
    if word[:1].isalpha() or not 0 <= row.number("label") <= 1:
        raise row.error(f"label {row['label']!r} is not good, defective or a number from 0 to 1")
    return row.number("label")


def _side(row: Row, column: str) -> str:
    if row[column].lower() not in _SIDES:
        raise row.error(f"{column} is {row[column]!r}, not train, val or test")
    return _SIDES[row[column].lower()]


def _split_by_table(cells: list[LabelledCell], path: Path, column: str) -> list[LabelledCell]:
    sides: dict[str, str] = {}
    for row in read_table(path, [_IMAGE_COLUMN, column]):
        name, side = PureWindowsPath(row["image"]).name.casefold(), _side(row, column)
        if sides.setdefault(name, side) != side:
            raise row.error(f"{name} is in both {sides[name]} and {side}")
    for cell in cells:
        if cell.path.name.casefold() not in sides:
            raise DataError(f"{path} has no row for {cell.path.name}")
    return [replace(cell, split=sides[cell.path.name.casefold()]) for cell in cells]


def _dealt(cells: list[LabelledCell], seed: int) -> list[LabelledCell]:
    """Whole groups, each to the side that most lacks its sound and its defective cells."""
    groups: dict[str, list[LabelledCell]] = defaultdict(list)
    for cell in sorted(cells, key=lambda cell: cell.path):
        groups[f"group {cell.group}" if cell.group else str(cell.path)].append(cell)
    members = list(groups.values())
    totals = np.maximum(np.bincount([cell.defective for cell in cells], minlength=2), 1)
    shares = np.array(list(_SHARES.values()))[:, None]
    held = np.zeros((len(_SHARES), 2))
    dealt = []
    for index in np.random.default_rng(seed).permutation(len(members)):
        counts = np.bincount([cell.defective for cell in members[index]], minlength=2) / totals
        side = int(np.argmin((held / shares) @ counts))
        held[side] += counts
        dealt += [replace(cell, split=list(_SHARES)[side]) for cell in members[index]]
    return sorted(dealt, key=lambda cell: cell.path)
