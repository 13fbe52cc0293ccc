"""Sets made for object detectors: YOLO's text files, COCO's JSON and Pascal VOC's XML.

Each gives the names of the boxes in each picture. A box is far wider than the crack in it, so it
says that a cell is defective, and teaches no map.
"""

from __future__ import annotations

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any
from xml.etree import ElementTree

import yaml

from edge_el.errors import DataError
from edge_el.files.picture_folders import is_ignored
from edge_el.files.tables import line_error
from edge_el.files.text import printable, read_text

MAX_COCO_BYTES = 500_000_000
MAX_LABEL_BYTES = 4_000_000
_YOLO_NAME_LISTS = ("classes.txt", "obj.names", "data.yaml", "dataset.yaml", "data.yml")
_YOLO_LINE = re.compile(r"(\d{1,6})(?:[.,]0*)?(?:[\s;]+[-+\d.,eE]+){4,}")

Boxes = dict[Path, list[str]]
_Named = Iterator[tuple[Path, list[str]]]


def boxes_in(root: Path, pictures: Sequence[Path]) -> Boxes | None:
    """None if `root`, a folder or a COCO file, is none of these kinds of set."""
    folder = root if root.is_dir() else root.parent
    files = defaultdict(list)
    for path in sorted(root.rglob("*")) if root.is_dir() else [root]:
        if path.is_file() and not any(map(is_ignored, path.relative_to(folder).parts)):
            files[path.suffix.lower()].append(path)
    finder = _Finder(pictures)
    if boxes := dict(_coco(files[".json"], finder)):
        return boxes
    if boxes := dict(_voc(files[".xml"], finder)):
        # Labelling tools save nothing for a picture without boxes, nor for one that nobody saw.
        if bare := [path for path in pictures if path not in boxes]:
            raise DataError(
                f"{bare[0]} and {len(bare) - 1} more have no VOC file; if they are sound, move "
                "them into a folder called good, and the others into one called defective"
            )
        return boxes
    if boxes := dict(_yolo(files, finder)):
        return {path: boxes.get(path, []) for path in pictures}  # YOLO needs no file for none
    return None


class _Finder:
    def __init__(self, pictures: Sequence[Path]) -> None:
        self._by_stem = defaultdict(list)
        for path in pictures:
            self._by_stem[path.stem.casefold()].append(path)

    def knows(self, name: str) -> bool:
        return PureWindowsPath(name).stem.casefold() in self._by_stem

    def picture(self, name: str, label: Path) -> Path:
        """Of several with this name, the one that shares most folders with it and its label."""
        if not self.knows(name):
            raise DataError(printable(f"{label} labels {name}, and there is no such picture"))
        hints = {*label.parts, *PureWindowsPath(name).parts, *re.split("[_.]", label.name)}
        named = self._by_stem[PureWindowsPath(name).stem.casefold()]
        shared = [len(hints & {*path.parts}) for path in named]
        if shared.count(max(shared)) > 1:
            raise DataError(f"{label} could mean {named[0]} or {named[1]}; rename one")
        return named[shared.index(max(shared))]


def _coco(files: Sequence[Path], finder: _Finder) -> _Named:
    for file in files:
        text = read_text(file, MAX_COCO_BYTES)
        if '"annotations"' not in text:
            continue
        try:
            document = json.loads(text)
            classes = {one["id"]: str(one["name"]) for one in document["categories"]}
            names: dict[Any, list[str]] = {one["id"]: [] for one in document["images"]}
            for box in document["annotations"]:
                names[box["image_id"]].append(classes[box["category_id"]])
            listed = [(str(one["file_name"]), names[one["id"]]) for one in document["images"]]
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise DataError(printable(f"{file} is not a whole COCO file: {cause}")) from None
        yield from ((finder.picture(name, file), boxes) for name, boxes in listed)


def _voc(files: Sequence[Path], finder: _Finder) -> _Named:
    for file in files:
        text = read_text(file, MAX_LABEL_BYTES)
        if "<annotation" not in text:
            continue
        if "<!ENTITY" in text:
            raise DataError(f"{file} defines entities, which a VOC file does not")
        try:
            tree = ElementTree.fromstring(text.strip())
        except (ElementTree.ParseError, ValueError) as error:
            raise DataError(f"{file} is not a whole VOC file: {error}") from None
        if tree.tag != "annotation":
            raise DataError(f"{file} is not a VOC file; export the set as VOC, COCO or YOLO")
        # The name within the file goes stale when pictures are renamed.
        name = file.name if finder.knows(file.name) else tree.findtext("filename") or file.name
        names = [one.findtext("name", "").strip() for one in tree.iter("object")]
        yield finder.picture(name, file), names


def _yolo(files: dict[str, list[Path]], finder: _Finder) -> _Named:
    lists = [
        path for one in files.values() for path in one if path.name.lower() in _YOLO_NAME_LISTS
    ]
    classes = _yolo_classes(lists[0]) if lists else {}
    for file in files[".txt"]:
        in_labels = "labels" in map(str.lower, file.parts[-3:-1])
        if file in lists or not (in_labels or (lists and finder.knows(file.name))):
            continue
        names = []
        for number, line in enumerate(read_text(file, MAX_LABEL_BYTES).split("\n"), start=1):
            if found := _YOLO_LINE.fullmatch(line.strip()):
                names.append(classes.get(int(found[1]), found[1] + " (unnamed)"))
            elif line.strip():
                raise line_error(file, number, "a YOLO box is a class and four or more numbers")
        yield finder.picture(file.name, file), names


def _yolo_classes(path: Path) -> dict[int, str]:
    text = read_text(path, MAX_LABEL_BYTES)
    if not path.suffix.lower().startswith(".y"):
        return dict(enumerate(line.strip() for line in text.strip().split("\n")))
    try:
        names = yaml.load(text, yaml.BaseLoader)["names"]
        pairs = names.items() if isinstance(names, dict) else enumerate(names)
        return {int(number): name.strip() for number, name in pairs}
    except (yaml.YAMLError, KeyError, TypeError, ValueError, AttributeError, RecursionError):
        raise DataError(f"{path} must list the YOLO classes under `names`") from None
