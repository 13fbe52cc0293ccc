"""edge-el qualify"""

from __future__ import annotations

import argparse
import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from tqdm import tqdm

from edge_el.cli.arguments import (
    add_judging_options,
    inspector_for,
    parts_in,
    positive_int,
    prepare_output,
)
from edge_el.cli.batch import in_order
from edge_el.cli.dispatch import EXIT_STATUS
from edge_el.config import load_config
from edge_el.errors import ConfigError
from edge_el.files.pictures import read_frame
from edge_el.files.text import printable
from edge_el.frame import Frame
from edge_el.inspector import FullInspector
from edge_el.products.choice import product_named
from edge_el.qualification.labels import read_labels
from edge_el.qualification.limits import sweep_key
from edge_el.qualification.reviews import read_reviews
from edge_el.qualification.run import Plan, qualify
from edge_el.qualification.trial import RELOADS, Bench, Trial
from edge_el.qualification.truth import Truth, merged
from edge_el.reports.qualification_page import page
from edge_el.reports.qualification_words import as_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Exit status: 0 measured, and within any --max; 1 not proven to be within a --max; "
        "2 bad usage, config or labels; 3 no part could be judged."
    )
    add = parser.add_argument
    add(
        "pool",
        nargs="*",
        metavar="PATH",
        help="where the pictures of --labels lie, if not beside it",
    )
    for kind in ("good", "bad"):
        words = f"pictures of {kind} parts, or folders of them"
        add(f"--{kind}", nargs="+", action="extend", default=[], metavar="PATH", help=words)
    add(
        "--labels",
        type=Path,
        metavar="CSV",
        help="columns image and truth (good or bad); optionally part, cells, kinds, grade, lot",
    )
    add("--reviews", action="store_true", help="take the reviewed parts of the station in --config")
    for name in ("escapes", "false rejects"):
        words = f"exit with 1 unless {name} are proven to be within this, such as 2%%"
        add(f"--max-{name.replace(' ', '-')}", type=_share, metavar="SHARE", help=words)
    add("--sweep", metavar="KEY", help="give both rates against a recipe limit, such as max_score")
    add(
        "--repeat",
        action="store_true",
        help=f"simulate {RELOADS} reloadings of each part that has only one picture",
    )
    add(
        "--margin",
        type=_count,
        metavar="N",
        help="parts to try darker, noisier and blurred; 0 saves that time (default: 2 to 20)",
    )
    add("--report", type=Path, metavar="FILE.html", help="write one self-contained page to sign")
    add("--json", action="store_true", help="print the figures as one JSON object")
    add_judging_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.pool and not args.labels:
        raise ConfigError("say which parts are which: put --good or --bad before each path")
    if not (args.good or args.bad or args.labels or args.reviews):
        raise ConfigError("name the parts with --good and --bad, --labels or --reviews")
    if args.reviews and not args.config:
        raise ConfigError("--reviews needs --config, to find the station's journal")
    inspector = inspector_for(args)
    if args.repeat and inspector.config.mode != "el":
        raise ConfigError("--repeat simulates EL frames only; give several pictures of each part")
    key = None if args.sweep is None else sweep_key(args.sweep, inspector)
    if args.report and inspector.config.mode == "el":  # a page always has its curves
        key = key or sweep_key("max_score", inspector)
    truths, warnings = _truths(args, inspector)
    inputs = [truth.path for truth in truths]
    prepare_output("--report", args.report, [*inputs, *filter(None, (args.labels, args.config))])
    read_part = parts_in([], args.tiles, inspector)[1]

    def read(path: str) -> Frame:  # the journal keeps a part's tiles as one joined picture
        return read_part(path) if os.path.isdir(path) else read_frame(path)

    def each(work: Callable[[Any], Any], items: Sequence[Any], name: str) -> Iterator[Any]:
        with closing(
            in_order(work, items, inspector.config.model.threads, is_typical=_is_typical)
        ) as answers:
            yield from tqdm(answers, name, len(items), False, delay=1, disable=None)

    bench = Bench(inspector, read, key, illustrate=bool(args.report))
    limits = {"escapes": args.max_escapes, "false_rejects": args.max_false_rejects}
    targets = {name: limit for name, limit in limits.items() if limit is not None}
    figures, pictures = qualify(bench, truths, Plan(targets, args.repeat, args.margin), each)
    figures["warnings"][:0] = warnings
    figures |= {"config": args.config and str(args.config), "truth": _sources(args)}
    print(json.dumps(figures, allow_nan=False) if args.json else as_text(figures), flush=True)
    if args.report:
        with args.report.open("w", encoding="utf-8") as file:
            file.writelines(page(figures, pictures))
    if figures["gate"] and not figures["gate"]["passed"]:
        return EXIT_STATUS["fail"]
    judged = any(result["verdict"] != "error" for result in figures["results"])
    return EXIT_STATUS["pass" if judged else "error"]


def _truths(args: argparse.Namespace, inspector: FullInspector) -> tuple[list[Truth], list[str]]:
    """With the warnings of their sources."""

    def expand(paths: Sequence[str]) -> list[str]:
        for path in paths:
            if not os.path.exists(path):  # it would count as a part that got an `error`
                raise ConfigError(f"there is no file or folder {printable(path)}")
        return parts_in(paths, args.tiles, inspector)[0]

    truths = [Truth(path, False) for path in expand(args.good)]
    truths += [Truth(path, True) for path in expand(args.bad)]
    sources = []
    if args.labels:
        sources.append(read_labels(args.labels, truths, expand(args.pool), expand))
    if args.reviews:
        sources.append(read_reviews(load_config(args.config), inspector.fixed_product))
    truths = merged([*truths, *(truth for more, _ in sources for truth in more)])
    for name in {truth.product for truth in truths} - {""}:
        product_named(inspector.config, name)  # a mistyped one would make its parts errors
    return truths, [warning for _, warnings in sources for warning in warnings]


def _is_typical(answer: object) -> bool:
    """A frame that was refused took less memory than the others will."""
    return not isinstance(answer, Trial) or answer.answer.verdict != "error"


def _sources(args: argparse.Namespace) -> str:
    named = [
        f"{kind}: {paths[0]}" + (f" and {len(paths) - 1:,} more" if paths[1:] else "")
        for kind, paths in (("good", args.good), ("bad", args.bad))
        if paths
    ]
    return "; ".join([*named, *[str(args.labels)] * bool(args.labels), *["reviews"] * args.reviews])


def _share(text: str) -> float:
    """A bare 1 may be meant as 1 %, and would let everything through."""
    try:
        number = float(text.strip().removesuffix("%").replace(",", "."))
        if 0 <= number <= 100 if "%" in text else 0 <= number < 1:
            return number / 100 if "%" in text else number
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a share; write 2% or 0.02")


def _count(text: str) -> int:
    return 0 if text == "0" else positive_int(text)
