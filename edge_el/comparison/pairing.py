"""Which files of several folders show the same part."""

from __future__ import annotations

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from edge_el.files.names import folded


class Pairing(NamedTuple):
    part: str
    stage: int  # of `after`; the earliest picture is stage 0
    before: str | None
    after: str | None
    problem: str | None = None  # why the two cannot be compared


def paired(folders: Sequence[tuple[str, Sequence[str]]], has_endings: bool) -> Iterator[Pairing]:
    """Each later folder's files against the first's. Every file is in at least one answer.

    A part's id is its file's name, less its ending and less the name of its folder: before/M1.png
    goes with after/m1_after.jpg. Subfolders count only where a folder has an id twice.
    """
    ids = [{path: _id(path, folder, has_endings) for path in paths} for folder, paths in folders]
    twice = {key for own in ids for key, n in Counter(map(folded, own.values())).items() if n > 1}
    names: dict[str, str] = {}
    files: list[Mapping[str, list[str]]] = []
    for (folder, _), own in zip(folders, ids, strict=True):
        files.append(by_id := defaultdict(list))
        for path, name in own.items():
            if folded(name) in twice:
                name = os.path.join(os.path.dirname(os.path.relpath(path, folder)), name)
            names.setdefault(folded(name), name)
            by_id[folded(name)].append(path)
    for key, part in names.items():
        for stage in range(1, len(folders)):
            before, after = files[0][key], files[stage][key]
            problem = None
            if max(len(before), len(after)) > 1:
                problem = f"more than one file has this id: {', '.join(before + after)}"
            elif not (before and after):
                problem = f"no partner in {folders[stage if before else 0][0]}"
            if before or after:
                yield Pairing(
                    part, stage, next(iter(before), None), next(iter(after), None), problem
                )


def _id(path: str, folder: str, has_ending: bool) -> str:
    name = Path(path).stem if has_ending else Path(path).name
    stage = re.escape(Path(os.path.abspath(folder)).name)
    return re.sub(rf"(?i)^{stage}[-_. ]+(?=.)|(?<=.)[-_. ]+{stage}$", "", name)
