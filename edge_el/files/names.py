"""Names that tell the files of a batch apart, in words and as the names of new files."""

from __future__ import annotations

import os
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

_MAX_STEM_BYTES = 200  # leaves room for the endings within a file system's 255


def folded(name: str) -> str:
    """One spelling, whatever the letter case, the slashes and the coding of accents."""
    return unicodedata.normalize("NFC", name).casefold().replace("\\", "/")


def shown_names(paths: Sequence[str]) -> dict[str, str]:
    """Each file's name, with the folders in which it differs from its namesakes."""
    namesakes = defaultdict(list)
    for path in paths:
        namesakes[folded(Path(os.path.abspath(path)).stem)].append(path)
    names: dict[str, str] = {}
    for same in namesakes.values():
        shared = os.path.commonpath([os.path.dirname(os.path.abspath(path)) for path in same])
        names |= {path: os.path.relpath(path, shared) for path in same}
    return names


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """For each name, one without folders or ending that no other gets: before-M1 and after-M1."""
    flat = {name: name.replace(os.sep, "-") for name in names}
    bare = Counter(folded(Path(one).stem) for one in flat.values())
    stems, used = {}, Counter[str]()
    for name, one in flat.items():
        stem = Path(one).stem if bare[folded(Path(one).stem)] == 1 else one
        stem = stem.encode(errors="replace")[:_MAX_STEM_BYTES].decode(errors="ignore")
        while used[key := folded(stem)]:
            used[key] += 1
            stem += f"-{used[key]}"
        used[key] = 1
        stems[name] = stem
    return stems
