"""The truth from a table, as people save it: a row for each picture, or for each bad cell."""

from __future__ import annotations

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path

from edge_el.errors import ConfigError, DataError
from edge_el.files.tables import Row, column_key, read_table
from edge_el.kinds import KINDS
from edge_el.qualification.truth import Truth

# The headings of each column. Of several, the earliest here counts.
_PICTURE = (
    *("image", "path", "file", "filename", "file_name", "image_file", "image_path", "image_name"),
    *("picture", "frame", "photo", "source", "folder", "name"),
)
_PART = (
    "part",
    "part_id",
    "serial",
    "serial_number",
    "serial_no",
    "sn",
    "module_id",
    "module",
    "id",
)
_YES_IS_BAD = ("defective", "is_defective", "bad", "is_bad", "nok", "reject", "rejected", "fail")
_YES_IS_GOOD = ("good", "is_good", "ok", "pass", "passed")
_TRUTH = (
    *(
        "truth",
        "ground_truth",
        "expected",
        "actual",
        "review",
        "label",
        *_YES_IS_BAD,
        *_YES_IS_GOOD,
    ),
    *("good_bad", "ok_nok", "pass_fail", "class", "verdict", "result", "status"),
)
_CELLS = ("bad_cells", "defective_cells", "bad_cell", "cells", "cell")
_KINDS = ("kinds", "kind", "defects", "defect", "defect_kind", "defect_type")
_GRADE = ("true_grade", "expected_grade", "grade")
_LOT = ("lot", "batch", "group")
# A table that edge-el wrote may have a truth added. Its own answers are not that truth.
_OF_AN_EXPORT = {"reasons", "recipe"}
_NOT_TRUTH_IN_AN_EXPORT = ("verdict", "grade", "defective_cells", "module", "id")

_GOOD = ("good", "ok", "pass", "passed", "sound", "accept", "accepted", "io", "i_o", "gut")
_BAD = (
    *("bad", "nok", "not_ok", "ng", "fail", "failed", "defective", "defect", "faulty", "cracked"),
    *("reject", "rejected", "scrap", "nio", "n_i_o", "schlecht"),
)
_YES = ("yes", "y", "true", "1", "x", "ja", "wahr")
_NO = ("no", "n", "false", "0", "nein", "falsch")
_NOTHING = ("", "none", "n_a", "na", "nan", "null", "no_defect", *_NO, *_GOOD)
_KIND_KEYS = {
    column_key(name): kind.key
    for kind in KINDS.values()
    for name in (kind.key, kind.name, kind.plural)
}
_CELL_NAME = re.compile(r"\b([A-Z]{1,2}) ?0*([1-9][0-9]{0,2})\b")
_BETWEEN = ",;/|+&\n"  # the items of a list in one field

Expand = Callable[[Sequence[str]], list[str]]  # from files and folders to the parts' pictures


def read_labels(
    path: Path, sorted_already: Sequence[Truth], pool: Sequence[str], expand: Expand
) -> tuple[list[Truth], list[str]]:
    """The truths, and warnings. Raises ConfigError.

    A row names its picture by a path from the table's folder, or else by its name among
    `sorted_already` and `pool`. For the former, the table need not say which are good.
    """
    try:
        facts = (*_TRUTH, *_GRADE, *_KINDS, *_CELLS)
        table = read_table(path, [_PICTURE + _PART, *([] if sorted_already else [facts])])
        pictures = _Pictures(path.parent, [*(one.path for one in sorted_already), *pool], expand)
        in_folders = {one.picture[0]: one.bad for one in sorted_already}
        truths = [one for row in table for one in _truths(row, pictures, in_folders)]
    except DataError as error:
        raise ConfigError(str(error)) from None
    warnings = []
    if left := set(map(os.path.realpath, pool)) - {one.picture[0] for one in truths}:
        warnings.append(f"Left out for want of a row in {path}: {len(left)}, such as {min(left)}.")
    first = table.rows[0]
    if _heading(first, _TRUTH) == "label" and _word(_field(first, _TRUTH)) in _YES + _NO:
        warnings.append("In the column label, 1 was taken for bad and 0 for good, as in training.")
    return truths, warnings


def _truths(row: Row, pictures: _Pictures, in_folders: Mapping[str, bool]) -> list[Truth]:
    paths = pictures.named_in(row)
    cells, kinds, grade = _cell_names(row), _kinds(_field(row, _KINDS)), _field(row, _GRADE)
    if _field(row, _TRUTH):
        bad = _is_bad(row)
        kinds = kinds or tuple(kind for kind in _kinds(_field(row, _TRUTH)) if kind in KINDS)
    elif (real := os.path.realpath(paths[0])) in in_folders:
        bad = in_folders[real]
    elif grade:
        bad = column_key(grade) in _BAD
    elif cells or kinds:
        bad = True
    elif _heading(row, _CELLS + _KINDS) and not (_heading(row, _TRUTH + _GRADE) or in_folders):
        bad = False  # the table lists defects alone, and here is none
    else:
        raise row.error(f"{row['image']} has no truth; write good or bad, or delete the row")
    # The pictures in a folder that one row names are of one part.
    part = _field(row, _PART) or (row["image"] if len(paths) > 1 else "")
    cells, kinds = (cells, kinds) if bad else ((), ())
    grade = "" if column_key(grade) in ("", "n_a", *_BAD) else grade
    lot, product = _field(row, _LOT), row["product"]
    return [Truth(path, bad, part, cells, kinds, grade, lot, product) for path in paths]


def _is_bad(row: Row) -> bool:
    heading, text = _heading(row, _TRUTH), _field(row, _TRUTH)
    word = _word(text)
    if word in _GOOD or word in _BAD or word in _KIND_KEYS:
        return word not in _GOOD
    if word not in _YES + _NO:
        raise row.error(f"{heading}: {text[:40]!r} is neither good nor bad; write one of those")
    if heading not in ("label", *_YES_IS_BAD, *_YES_IS_GOOD):
        raise row.error(
            f"{heading}: {text!r} could mean good or bad; write one of those, or call the column "
            "defective or good"
        )
    return (word in _YES) != (heading in _YES_IS_GOOD)


def _word(text: str) -> str:
    """One spelling for "Not OK" and "not-ok", or for "1" and "1,00"."""
    try:
        return f"{float(text.replace(',', '.')):g}"
    except ValueError:
        return column_key(text)


def _cell_names(row: Row) -> tuple[str, ...]:
    text = unicodedata.normalize("NFKC", _field(row, _CELLS)).upper()
    if column_key(text) in _NOTHING:
        return ()
    if _CELL_NAME.sub("", text).strip(_BETWEEN + " "):
        raise row.error(
            f"{_heading(row, _CELLS)}: {text[:40]!r} is not a list of cells such as B2 C10, "
            "with a letter for the row and a number for the column"
        )
    return tuple(dict.fromkeys(map("".join, _CELL_NAME.findall(text))))


def _kinds(text: str) -> tuple[str, ...]:
    """A kind that has no key here keeps the user's words."""
    words = [word for word in map(column_key, re.split(f"[{_BETWEEN}]", text)) if word]
    return tuple(dict.fromkeys(_KIND_KEYS.get(w, w) for w in words if w not in _NOTHING))


def _heading(row: Row, headings: Sequence[str]) -> str:
    own = set(row.table.headings)
    own.difference_update(_NOT_TRUTH_IN_AN_EXPORT if own >= _OF_AN_EXPORT else ())
    return next((heading for heading in headings if heading in own), "")


def _field(row: Row, headings: Sequence[str]) -> str:
    heading = _heading(row, headings)
    return row[row.table.columns[row.table.headings.index(heading)]] if heading else ""


class _Pictures:
    def __init__(self, folder: Path, pool: Sequence[str], expand: Expand) -> None:
        self._folder, self._pool, self._expand = folder, pool, expand

    def named_in(self, row: Row) -> list[str]:
        name = row["image"].replace("\\", "/")
        if not name:
            raise row.error("it names no picture")
        for path in (os.path.normpath(self._folder / name), name):
            if os.path.exists(path):
                return self._expand([path])
        # The table may come from another computer, so the longest ending of the path counts.
        steps = _folded(name).split("/")
        for start in range(len(steps)):
            if len(found := self._by_ending.get("/".join(steps[start:]), [])) > 1:
                raise row.error(f"{name} may be {found[0]} or {found[1]}; write its folder too")
            if found:
                return found
        raise row.error(f"there is no picture {name}; name its folder after the command")

    @cached_property
    def _by_ending(self) -> dict[str, list[str]]:
        """Each picture under every ending of its path, with and without its suffix."""
        try:
            pool = self._pool or self._expand([str(self._folder)])
        except ConfigError:  # it holds no picture
            pool = []
        found = defaultdict(list)
        for path in {os.path.realpath(path): path for path in pool}.values():
            whole = _folded(Path(path).absolute().as_posix())
            for steps in {tuple(one.split("/")) for one in (whole, os.path.splitext(whole)[0])}:
                for start in range(len(steps)):
                    found["/".join(steps[start:])].append(path)
        return found


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
