"""edge-el inspect"""

from __future__ import annotations

import argparse
import csv
import json
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from edge_el.archive.csv_table import safe_from_formulas
from edge_el.cli.arguments import (
    add_judging_options,
    config_of,
    inspector_for,
    parts_in,
    prepare_outputs,
    settings_words,
)
from edge_el.cli.batch import Inspected, in_order, judged, load
from edge_el.cli.dispatch import EXIT_STATUS
from edge_el.cli.info import Info, add_info_option
from edge_el.cli.pictures import png, wavelet_views, write_files
from edge_el.cli.summary import summary
from edge_el.files.names import file_stems, shown_names
from edge_el.reports.batch import Entry, Report
from edge_el.reports.image_facts import image_facts
from edge_el.reports.module_record import CSV_COLUMNS, METHOD, SUMMARY_HEADINGS, ModuleRecord
from edge_el.reports.overlay import draw_overlay


class _Answer(NamedTuple):
    """What a worker makes of one frame."""

    records: list[ModuleRecord]
    entries: list[Entry]
    files: dict[Path, bytes]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 all pass, 1 some fail, 2 bad usage or config, 3 some error."
    add = parser.add_argument
    add("paths", nargs="+", metavar="PATH", help="an image, or a folder of images")
    add_judging_options(parser)
    add("--json", action="store_true", help="print one JSON object for each module")
    add("--csv", type=Path, metavar="FILE", help="write a table with one row for each module")
    add("--overlay", type=Path, metavar="DIR", help="draw the grid and the findings on each frame")
    add("--report", type=Path, metavar="FILE.html", help="write one self-contained page")
    add_info_option(parser)
    add(
        "--views",
        type=Path,
        metavar="DIR",
        help="draw the wavelet views of cells with a weak busbar, or of a single cell",
    )


def run(args: argparse.Namespace) -> int:
    inspector = inspector_for(args)
    paths, read = parts_in(args.paths, args.tiles, inspector)
    info, names = Info(args.info, dict.fromkeys(paths, "")), shown_names(paths)
    stems = file_stems(names.values())
    prepare_outputs(args, [*paths, *info.tables])

    def answer(loaded: Inspected) -> _Answer:
        path, frame, results = judged(inspector, loaded)
        records, files = [], {}
        for result in results:
            name = names[path] + f", module {result.module + 1}" * (len(results) > 1)
            facts = None
            if frame and (args.json or args.csv or args.report):
                facts = image_facts(frame, result, config_of(inspector, result).imaging.gamma)
            records.append(ModuleRecord(name, result, facts, info.of(path)))
        stem = stems[names[path]]
        if frame and args.overlay:
            now = datetime.now().astimezone().strftime("inspected %Y-%m-%d %H:%M:%S %Z")
            overlay = draw_overlay(frame, results, part_id=names[path], time=now)
            files[args.overlay / f"{stem}.overlay.png"] = png(overlay)
        if frame and args.views:
            files |= {args.views / (stem + end): one for end, one in wavelet_views(frame, results)}
        return _Answer(records, [one.entry(frame) for one in records if args.report], files)

    def is_typical(one: _Answer) -> bool:
        return any(record.result.verdict != "error" for record in one.records)

    verdicts, all_written, has_views = Counter[str](), True, False
    report = Report("Inspection report", ("fail", "error", "pass"), SUMMARY_HEADINGS)
    with ExitStack() as ending:  # after Ctrl-C too, the report holds what was done
        if args.report:
            ending.callback(
                report.write, args.report, info.shared | settings_words(args, inspector), METHOD
            )
        write_row = _csv_writer(args.csv, info.keys, ending)
        answers = in_order(
            answer, paths, inspector.config.model.threads, partial(load, read), is_typical
        )
        ending.enter_context(closing(answers))
        for records, entries, files in tqdm(
            answers, total=len(paths), unit="frame", delay=1, leave=False, disable=None
        ):
            for record in records:
                verdicts[record.result.verdict] += 1
                write_row(record)
                tqdm.write(
                    json.dumps(record.to_dict(), allow_nan=False)
                    if args.json
                    else summary(record.result, record.name)
                )
            sys.stdout.flush()
            for entry in entries:
                report.add(entry)
            all_written &= write_files(files)
            has_views |= any(path.name.endswith(".views.png") for path in files)
    if args.views and not has_views:
        print("edge-el: --views drew nothing: no cell has a weak busbar", file=sys.stderr)
    if not args.json and verdicts.total() > 1:
        print(f"\n{verdicts['pass']} pass, {verdicts['fail']} fail, {verdicts['error']} error")
    return (
        max(EXIT_STATUS[verdict] for verdict in verdicts) if all_written else EXIT_STATUS["error"]
    )


def _csv_writer(
    path: Path | None, info_keys: list[str], ending: ExitStack
) -> Callable[[ModuleRecord], None]:
    if path is None:
        return lambda _: None
    # Flushed line by line, so that no worker is forked with rows in its buffer.
    writer = csv.writer(ending.enter_context(path.open("w", 1, "utf-8", newline="")))
    own = [f"info_{key}" if key in CSV_COLUMNS else key for key in info_keys]
    writer.writerow(map(safe_from_formulas, (*CSV_COLUMNS, *own)))

    def write_row(record: ModuleRecord) -> None:
        values = (*record.csv_values(), *map(record.info.get, info_keys))
        writer.writerow(map(safe_from_formulas, values))

    return write_row
