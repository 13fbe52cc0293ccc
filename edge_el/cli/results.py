"""`edge-el results`: the journal as a list, JSON lines, CSV, one page, or cells to train on."""

from __future__ import annotations

import argparse
import io
import json
import sys
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from edge_el.archive.csv_table import SEPARATORS, csv_lines
from edge_el.archive.journal_queries import read_recipes
from edge_el.archive.reader import Archive
from edge_el.archive.records import VERDICTS, Record, Search, local_time, summary_of
from edge_el.archive.reviewed_cells import export_cells
from edge_el.cli.arguments import moment, positive_int
from edge_el.config import load_config
from edge_el.errors import ConfigError
from edge_el.files.text import printable
from edge_el.web.history_page import history_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--config", type=Path, required=True, metavar="FILE", help="station file")
    add("--verdict", type=str.lower, choices=VERDICTS, action="append", help="only these")
    add("--part", metavar="ID", help="only this part id")
    add("--search", metavar="TEXT", help="only part ids that contain this, in any letter case")
    add("--product", metavar="NAME", help="only this product")
    add("--grade", metavar="NAME", help="only this grade")
    add("--defect", type=str.lower, metavar="KIND", help="only with this defect, such as crack")
    add("--cause", metavar="KIND", help="only those that failed for this, such as crack")
    add("--since", type=moment, metavar="TIME", help="2026-03-01 or 2026-03-01T06:00, local time")
    add("--until", type=partial(moment, day_end=True), metavar="TIME", help="a date is included")
    add("--last", type=positive_int, metavar="N", help="only the newest N that match")
    form = parser.add_mutually_exclusive_group().add_argument
    form("--json", action="store_true", help="one whole result a line, with picture and reviews")
    form("--csv", action="store_true", help="one row a module, for programs")
    form(
        "--excel",
        nargs="?",
        const="comma",
        choices=SEPARATORS,
        help="that CSV for spreadsheets; use semicolon where they write a decimal comma",
    )
    form("--report", type=Path, metavar="FILE.html", help="yield, defects and positions on a page")
    form("--cells", type=Path, metavar="DIR", help="the reviewed cells, for edge-el-tools train")
    form("--recipes", action="store_true", help="the settings behind each `recipe` checksum")


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config)
    archive = Archive(config)
    search = Search(
        text=args.search or "",
        part_id=args.part,
        verdicts=args.verdict or (),
        since=args.since,
        until=args.until,
        product=args.product or "",
        grade=args.grade or "",
        defect=args.defect or "",
        cause=args.cause or "",
    )
    if args.recipes:
        print(json.dumps(read_recipes(archive.folder), indent=2))
    elif args.report:
        if args.last:
            raise ConfigError("--report covers a stretch of time; use --since instead of --last")
        _write_report(history_report(config.station, archive, search), args.report)
    elif args.cells:
        _write_cells(archive.in_order(replace(search, review="ever"), args.last), args.cells)
    elif args.json:
        for record in archive.in_order(search, args.last):
            print(json.dumps(_without_empty_additions(record)))
    elif args.csv or args.excel:
        if args.excel and isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")  # as its byte-order mark says
        sys.stdout.writelines(csv_lines(archive.in_order(search, args.last), args.excel))
    else:
        # Only for people: a program that asks for M-1 must not be given M-10.
        if args.part and not args.search and not archive.count(Search(part_id=args.part)):
            print(f"No part id is exactly {printable(args.part)}. Those that contain it:")
            search = replace(search, part_id=None, text=args.part)
        _print_list(archive.in_order(search, args.last))
    return 0


def _without_empty_additions(record: Record) -> Record:
    """A result without picture or review is then the very document that MQTT carried."""
    additions = ("picture", "review", "reviews")
    return {k: v for k, v in record.items() if k != "number" and (v or k not in additions)}


def _print_list(records: Iterable[Record]) -> None:
    counts: Counter[str] = Counter()
    for record in records:
        counts[record["verdict"]] += 1
        words = [_name(record), summary_of(record)]
        if record.get("grade"):
            words.insert(1, f"grade {record['grade']}")
        if review := record["review"]:
            words.append(f"[reviewed by {review['by']}: {review['verdict'].upper()}]")
        text = printable("  ".join(filter(None, [*words, record["picture"]])))
        time, verdict = local_time(record["time"]), record["verdict"].upper()
        print(f"{record['sequence']:7}  {time}  {verdict:5}  {text}")
    print(", ".join(f"{counts[verdict]:,} {verdict}" for verdict in VERDICTS))


def _name(record: Record) -> str:
    name = record["part_id"] or record["source"] or "-"
    return f"{name}, module {record['module']}" if record["modules"] > 1 else name


def _write_report(page: str, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(page, encoding="utf-8")
    print(f"Wrote {printable(str(path))}.")


def _write_cells(records: Iterable[Record], folder: Path) -> None:
    def left_out(record: Record, reason: str) -> None:
        print(printable(f"Left out {_name(record)}: {reason}"), file=sys.stderr)

    labels = export_cells(records, folder, left_out)
    table = printable(str(folder / "cells.csv"))
    print(f"{table} lists {labels['good']:,} good and {labels['defective']:,} defective cells.")
