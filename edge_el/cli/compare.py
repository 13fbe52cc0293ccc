"""edge-el compare"""

from __future__ import annotations

import argparse
import json
import os
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from edge_el.cli.arguments import (
    add_judging_options,
    config_of,
    inspector_for,
    parts_in,
    prepare_outputs,
    settings_words,
)
from edge_el.cli.batch import in_order
from edge_el.cli.dispatch import EXIT_STATUS
from edge_el.cli.info import Info, add_info_option
from edge_el.cli.pictures import png, write_files
from edge_el.comparison import Comparison, Shot
from edge_el.comparison.comparing import compare_frames
from edge_el.comparison.pairing import Pairing, paired
from edge_el.comparison.pictures import draw_changes
from edge_el.comparison.report import METHOD, SUMMARY_HEADINGS, PairRecord, draw_series
from edge_el.errors import ConfigError, FrameError
from edge_el.files.names import file_stems, shown_names
from edge_el.files.picture_folders import is_ignored, is_image, natural_order
from edge_el.files.text import printable
from edge_el.frame import Frame
from edge_el.grading.wording import shortened
from edge_el.inspector import FullInspector
from edge_el.reports import look
from edge_el.reports.batch import Entry, Report
from edge_el.reports.image_facts import image_facts
from edge_el.reports.module_record import ModuleRecord
from edge_el.runtime.cores import Cores

_STATUS = {"unchanged": EXIT_STATUS["pass"], "changed": EXIT_STATUS["fail"]} | EXIT_STATUS
_CELLS_SHOWN = 8
_CLOSE_UPS_OF_A_MIDDLE_STAGE = 6  # the last stage shows them all


class _Answer(NamedTuple):
    """What a worker makes of one module of a pair."""

    document: dict[str, Any]
    lines: str
    entry: Entry | None
    files: dict[Path, bytes]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Exit status: 0 nothing changed, 1 some did, 2 bad usage or config, 3 some error."
    )
    add = parser.add_argument
    add("before", metavar="BEFORE", help="an image, or a folder of images named by part id")
    add(
        "later", nargs="+", metavar="AFTER", help="the same, later; several make a series of stages"
    )
    add_judging_options(parser)
    add("--json", action="store_true", help="print one JSON object for each pair")
    add("--overlay", type=Path, metavar="DIR", help="draw the changes of each pair")
    add("--report", type=Path, metavar="FILE.html", help="write one self-contained page")
    add_info_option(parser)


def run(args: argparse.Namespace) -> int:
    inspector = inspector_for(args)
    if inspector.config.mode == "thermal":
        raise ConfigError("only EL pictures can be compared, and the config's mode is thermal")
    job = _Job(args, inspector)
    is_series = len(args.later) > 1
    verdicts, all_written = Counter[str](), True
    series: dict[str, list[dict[str, Any]]] = defaultdict(list)
    title = "Comparison report"
    report = Report(
        title, ("changed", "error", "unchanged"), SUMMARY_HEADINGS, keeps_order=is_series
    )

    def finish() -> None:
        nonlocal all_written
        figures, stems = "", file_stems(f"{name}.png" for name in series)
        for name, documents in series.items():
            picture = draw_series(documents)
            figures += look.figure([picture], f"{name}: each stage against the first picture")
            if args.overlay:
                file = args.overlay / f"{stems[f'{name}.png']}.series.png"
                all_written &= write_files({file: png(picture)})
        if args.report:
            facts = job.info.shared | settings_words(args, inspector)
            report.write(args.report, facts, METHOD, figures)

    with ExitStack() as ending:  # after Ctrl-C too, the report holds what was done
        ending.callback(finish)
        pairs = in_order(
            job.answers,
            job.pairings,
            inspector.config.model.threads,
            is_typical=lambda answers: any(one.document["cells"] for one in answers),
        )
        ending.enter_context(closing(pairs))
        for answers in tqdm(
            pairs, total=len(job.pairings), unit="pair", delay=1, leave=False, disable=None
        ):
            for document, lines, entry, files in answers:
                verdicts[document["verdict"]] += 1
                tqdm.write(json.dumps(document, allow_nan=False) if args.json else lines)
                all_written &= write_files(files)
                if entry:
                    report.add(entry)
                if is_series and document["cells"] and (args.overlay or args.report):
                    module = document["before"]["module"]
                    name = document["part_id"] + f", module {module + 1}" * (module > 0)
                    series[name].append({k: document[k] for k in ("stage", "totals", "power_loss")})
            sys.stdout.flush()
    if not args.json and verdicts.total() > 1:
        print(
            "\n" + ", ".join(f"{verdicts[one]} {one}" for one in ("unchanged", "changed", "error"))
        )
    return max(map(_STATUS.__getitem__, verdicts)) if all_written else _STATUS["error"]


class _Job:
    def __init__(self, args: argparse.Namespace, inspector: FullInspector) -> None:
        self._args, self._inspector = args, inspector
        self.pairings, self._read = _pairings([args.before, *args.later], args.tiles, inspector)
        parts = {
            path: one.part for one in self.pairings for path in (one.before, one.after) if path
        }
        self.info, self._names = Info(args.info, parts), shown_names(list(parts))
        self._stems = file_stems(self._names.values())
        self._cores = Cores(inspector.config.model.threads)
        self._earliest = lru_cache(1)(self._shots)  # a series has the same one at every stage
        prepare_outputs(args, [*parts, *self.info.tables])

    def answers(self, pairing: Pairing) -> list[_Answer]:
        name = " to ".join(self._names[path] for path in (pairing.before, pairing.after) if path)
        name = f"stage {pairing.stage}: {name}" if len(self._args.later) > 1 else name
        found = [Comparison(None, None, (pairing.problem or "",))]
        if pairing.before and pairing.after and not pairing.problem:
            try:
                earlier, later = self._earliest(pairing.before), self._shots(pairing.after)
                found = list(compare_frames(earlier, later, self._cores))
            except FrameError as error:
                found = [Comparison(None, None, (str(error),))]
        answers = []
        for number, one in enumerate(found, 1):
            before, after = (
                self._record(one.before, pairing.before),
                self._record(one.after, pairing.after),
            )
            record = PairRecord(
                name + f", module {number}" * (len(found) > 1), pairing, one, before, after
            )
            answers.append(self._answer(record, f".m{number}" * (len(found) > 1)))
        return answers

    def _shots(self, path: str) -> list[Shot]:
        frame = self._read(path)
        results = self._inspector.inspect(frame)
        return [Shot(frame, result, config_of(self._inspector, result)) for result in results]

    def _record(self, shot: Shot | None, path: str | None) -> ModuleRecord | None:
        if not (shot and path and (self._args.json or self._args.report)):
            return None
        facts = image_facts(shot.frame, shot.result, shot.config.imaging.gamma)
        return ModuleRecord(path, shot.result, facts, self.info.of(path))

    def _answer(self, record: PairRecord, ending: str) -> _Answer:
        args, found, pairing = self._args, record.comparison, record.pairing
        lines = [found.summary, *shortened(found.findings, _CELLS_SHOWN), *found.notes]
        lines = [f"{found.verdict.upper():9}  {record.name}", *(" " * 11 + line for line in lines)]
        files = {}
        if args.overlay and found.pair and pairing.after:
            stem = self._stems[self._names[pairing.after]] + ending
            files[args.overlay / f"{stem}.changes.png"] = png(draw_changes(found, record.name))
        most_cells = None if pairing.stage == len(args.later) else _CLOSE_UPS_OF_A_MIDDLE_STAGE
        entry = record.entry(most_cells) if args.report else None
        return _Answer(record.to_dict(), "\n".join(map(printable, lines)), entry, files)


def _pairings(
    given: Sequence[str], tiles: tuple[int, int] | None, inspector: FullInspector
) -> tuple[list[Pairing], Callable[[str], Frame]]:
    """What is compared with what, and how a frame is read."""
    inside = [_parts_below(path, tiles, inspector) for path in given]
    read = parts_in([] if any(inside) else given, tiles, inspector)[1]
    if all(inside):
        return list(paired(list(zip(given, inside, strict=True)), has_endings=not tiles)), read
    if any(inside):
        odd = given[inside.index([])]
        raise ConfigError(
            f"{printable(odd)} is no folder of parts; give only folders, or only images"
        )
    part = Path(os.path.abspath(given[0])).stem
    return [Pairing(part, stage, given[0], path) for stage, path in enumerate(given)][1:], read


def _parts_below(path: str, tiles: tuple[int, int] | None, inspector: FullInspector) -> list[str]:
    """Empty if the path is one part itself."""
    if not os.path.isdir(path):
        return []
    if not tiles:
        return parts_in([path], None, inspector)[0]
    names = sorted((name for name in os.listdir(path) if not is_ignored(name)), key=natural_order)
    below = [os.path.join(path, name) for name in names]
    return [] if any(is_image(Path(one)) for one in below) else list(filter(os.path.isdir, below))
