"""edge-el-tools regrade"""

from __future__ import annotations

import argparse
import sys
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from edge_el.archive.records import Search
from edge_el.cli.arguments import moment, positive_int
from edge_el.cli.dispatch import EXIT_STATUS
from edge_el.errors import ConfigError
from edge_el.files.text import printable
from edge_el.runtime.cores import usable_cores
from edge_el.runtime.processes import workers_that_fit
from edge_el_tools.regrade.comparison import Table
from edge_el_tools.regrade.judging import Job, load_judge
from edge_el_tools.regrade.parts import KILLED_WORKERS, UNREADABLE
from edge_el_tools.regrade.progress import open_progress
from edge_el_tools.regrade.report import Report
from edge_el_tools.regrade.run import Regrade
from edge_el_tools.regrade.sources import list_parts
from edge_el_tools.regrade.table import WRITERS, write_table
from edge_el_tools.regrade.workers import in_processes, on_scheduler

_MAX_WORKERS = 512


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exit status: 0 done, whatever changed; 2 bad usage or config; 3 incomplete."
    add = parser.add_argument
    add("paths", nargs="+", type=Path, metavar="PATH", help="images, or a station's state_dir")
    add("--config", type=Path, required=True, metavar="FILE", help="the station file to try")
    add("--before", type=Path, metavar="FILE", help="run this station file too, and compare")
    add("--journal", type=Path, metavar="DIR", help="the state_dir that recorded these images")
    add("--product", metavar="NAME", help="take every part to be this product")
    add("--since", type=moment, metavar="TIME", help="2026-03-01 or 2026-03-01T06:00, local time")
    add("--until", type=partial(moment, day_end=True), metavar="TIME", help="a date is included")
    add(
        "--out",
        type=Path,
        default=Path("regrade.csv"),
        metavar="FILE",
        help="the table, as .csv or .parquet; the report goes beside it (default: %(default)s)",
    )
    add(
        "--pictures",
        type=positive_int,
        default=20,
        metavar="N",
        help="modules drawn in each section of the report (default: %(default)s)",
    )
    where = parser.add_mutually_exclusive_group().add_argument
    where("--workers", type=positive_int, metavar="N", help="processes (default: one a core)")
    where("--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://HOST:8786")


def run(args: argparse.Namespace) -> int:
    _check_options(args)
    job = Job(
        load_judge(args.config, args.product), args.before and load_judge(args.before, args.product)
    )
    period = Search(since=args.since, until=args.until)
    parts = list_parts(args.paths, args.journal, period, tables=job.now.config.mode == "thermal")
    table = str(args.out.resolve())
    if any(part.picture == table for part in parts):
        raise ConfigError(f"--out {args.out} is one of the images; name a new file")
    args.out.parent.mkdir(parents=True, exist_ok=True)
    settings = f"Now: {args.config}." + (f" Before: {args.before}." if args.before else "")
    report, page = Report(settings, args.pictures), args.out.with_suffix(".html")
    with open_progress(args.out.with_suffix(".progress.sqlite")) as progress:
        regrade = Regrade(job, parts, progress)
        if regrade.done_earlier:
            print(f"Parts done in an earlier run: {regrade.done_earlier:,}.", flush=True)
        if regrade.to_do:
            _judge(regrade, args)
        write_table((row for pair in regrade.answers() for row in report.add(*pair)), args.out)
    report.write(page)
    print("\n".join(report.tally.sentences()))
    for counts in report.tally.tables():
        print(f"\n{_as_text(counts)}")
    print("\n" + printable(f"Wrote {args.out} and {page}."))
    missed = any(cause in (KILLED_WORKERS, UNREADABLE) for cause, _ in report.tally.left_out)
    return EXIT_STATUS["error"] if missed or not report.tally.regraded else 0


def _check_options(args: argparse.Namespace) -> None:
    """Now, and not after hours of work."""
    ending = args.out.suffix.lower()
    if ending not in WRITERS or args.out.is_dir():
        raise ConfigError(f"--out {args.out} must be a file that ends in {' or '.join(WRITERS)}")
    if (args.workers or 0) > _MAX_WORKERS:
        raise ConfigError(f"--workers is limited to {_MAX_WORKERS}; for more, use --scheduler")
    for package, use, is_needed in (
        ("distributed", "--scheduler", args.scheduler is not None),
        ("pyarrow", "Parquet", ending == ".parquet"),
    ):
        if is_needed and not find_spec(package):
            raise ConfigError(f"{use} needs {package}; install edge-el with the extra `regrade`")
    if args.scheduler is not None and not args.scheduler.strip():
        raise ConfigError("--scheduler is empty; give an address such as tcp://HOST:8786")


def _judge(regrade: Regrade, args: argparse.Namespace) -> None:
    if args.scheduler:
        workers = partial(on_scheduler, address=args.scheduler)
    else:
        workers = partial(in_processes, workers=args.workers or workers_that_fit(usable_cores()))
    try:
        seconds = regrade.judge(workers)
    except KeyboardInterrupt:
        print("Stopped. The same command goes on from here.", file=sys.stderr)
        raise
    rate = regrade.to_do / seconds
    print(f"Parts judged: {regrade.to_do:,} in {seconds:.1f} s, or {rate:.2f} a second.")


def _as_text(table: Table) -> str:
    lines = [
        [f"{value:,}" if isinstance(value, int) else value for value in line]
        for line in (table.heading, *table.lines)
    ]
    forms = [
        f"{'>' if isinstance(sample, int) else '<'}{max(map(len, column))}"
        for sample, column in zip(table.lines[0], zip(*lines, strict=True), strict=True)
    ]
    return "\n".join("   ".join(map(format, line, forms)) for line in lines)
