"""The parts in folders of pictures and in stations' archives."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path, PurePath

from tqdm import tqdm

from edge_el.archive.journal_file import JOURNAL
from edge_el.archive.kept_frames import NOT_PASSED, PASSED, REVIEWED
from edge_el.archive.reader import Archive
from edge_el.archive.records import Search
from edge_el.config.station import StationConfig
from edge_el.errors import ConfigError
from edge_el.files.picture_folders import image_names
from edge_el.files.text import printable
from edge_el_tools.regrade.parts import Part, Recorded, outcomes_of


def list_parts(
    paths: Sequence[Path], journal: Path | None, period: Search, tables: bool
) -> list[Part]:
    """Each part once. `journal` has the verdicts on the pictures that lie in plain folders."""
    for path in paths:
        if not path.exists():
            raise ConfigError(f"there is no file or folder {printable(str(path))}")
    state_dirs = [folder for path in paths if (folder := _state_dir(path))]
    plain = [path.resolve() for path in paths if not _state_dir(path)]
    pictures = image_names(plain, tables=tables)
    # A folder of several stations' archives is those archives, and not loose pictures.
    below = {
        shelf: shelf.parent
        for shelf in map(Path, dict.fromkeys(map(os.path.dirname, pictures)))
        if shelf.name in (NOT_PASSED, PASSED, REVIEWED)
        and _state_dir(shelf.parent)
        and not set(plain).isdisjoint(shelf.parents)
    }
    pictures = [picture for picture in pictures if Path(picture).parent not in below]
    if pictures and (period.since or period.until):
        raise ConfigError(
            "--since and --until choose among an archive's parts; of a folder, name the "
            "subfolders or files that you want"
        )
    if journal and not pictures:
        raise ConfigError("--journal is for folders of pictures; an archive has its own")
    parts = _with_records(pictures, journal) if journal else list(map(Part, pictures))
    for folder in dict.fromkeys([*state_dirs, *below.values()]):
        parts += _archived_parts(folder, period)
    if not parts:
        raise ConfigError("the archive has no parts" + " in that time" * (period != Search()))
    return parts


def open_archive(state_dir: str | Path) -> Archive:
    return Archive(StationConfig(state_dir=Path(state_dir)))


def _state_dir(path: Path) -> Path | None:
    folder = path.parent if path.name == JOURNAL else path
    return folder.resolve() if os.path.isfile(folder / JOURNAL) else None


def _archived_parts(state_dir: Path, period: Search) -> Iterator[Part]:
    archive = open_archive(state_dir)
    records = tqdm(
        archive.in_order(period),
        "Reading the journal",
        unit="module",
        delay=1,
        leave=False,
        disable=None,
    )
    for _, group in groupby(records, lambda record: record["sequence"]):
        modules = list(group)
        first, picture = modules[0], modules[0]["picture"]
        recorded = Recorded(
            str(state_dir),
            first.get("station", ""),
            first["time"],
            first["part_id"],
            first["source"],
            first.get("path") or first["source"],
            tuple(module["id"] for module in modules),
            outcomes_of(modules),
            tuple(module["review"] and module["review"]["verdict"] for module in modules),
        )
        yield Part(picture, recorded, is_jpeg_copy=bool(picture and picture.endswith(".jpg")))


def _with_records(pictures: Sequence[str], journal: Path) -> list[Part]:
    """A picture and a record belong together if neither fits another one as well."""
    if not (state_dir := _state_dir(journal)):
        raise ConfigError(f"--journal {printable(str(journal))} has no {JOURNAL}; name a state_dir")
    names = set(map(os.path.basename, pictures))
    records = {
        part.recorded
        for part in _archived_parts(state_dir, Search())
        if part.recorded and part.recorded.source in names
    }
    # The folder may have been copied elsewhere, so only the ends of the paths are compared.
    by_ending: dict[tuple[str, ...], list[Recorded]] = defaultdict(list)
    for record in records:
        for ending in _endings(record.path):
            by_ending[ending].append(record)
    claims: dict[Recorded, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    for picture in pictures:
        longest = next((ending for ending in _endings(picture) if ending in by_ending), ())
        if len(by_ending.get(longest, ())) == 1:
            claims[by_ending[longest][0]][len(longest)].append(picture)
    best = {record: by_length[max(by_length)] for record, by_length in claims.items()}
    matched = {own[0]: record for record, own in best.items() if len(own) == 1}
    if not matched:
        raise ConfigError(
            f"no picture could be matched by its name to one result in {printable(str(journal))}"
        )
    return [Part(picture, matched.get(picture)) for picture in pictures]


def _endings(path: str) -> list[tuple[str, ...]]:
    """Longest first, down to the bare name."""
    steps = PurePath(path).parts
    return [steps[start:] for start in range(len(steps))]
