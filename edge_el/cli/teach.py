"""edge-el teach"""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from urllib.parse import quote

import numpy as np
from tqdm import tqdm

from edge_el.archive.reader import Archive
from edge_el.archive.records import SOUND, Record, Search
from edge_el.checks.cells.reference import holds_reference, load_reference
from edge_el.cli.arguments import add_layout_options
from edge_el.config import load_config
from edge_el.errors import ConfigError, DataError, FrameError, ModelError
from edge_el.files.picture_folders import image_files
from edge_el.files.pictures import read_frame
from edge_el.files.text import printable
from edge_el.frame import Frame
from edge_el.grading.blindness import LIMIT_KEY
from edge_el.learning.gain import FALSE_ALARMS
from edge_el.learning.teacher import MAX_CELLS, Judgement, Teacher
from edge_el.learning.teaching import MIN_BAD_PARTS, Lesson, why_to_keep


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "paths",
        nargs="*",
        type=Path,
        metavar="PATH",
        help="frames of good parts, a folder of them, or a taught file to learn from again",
    )
    add(
        "--bad",
        nargs="+",
        action="extend",
        default=[],
        type=Path,
        metavar="PATH",
        help="frames of defective parts; with --cell, each image is a defective cell",
    )
    add(
        "--reviews",
        action="store_true",
        help="also learn from the parts that were reviewed on the station that --config names",
    )
    add(
        "--replace",
        action="store_true",
        help="write the result even if the file holds a better one",
    )
    add(
        "--out",
        type=Path,
        metavar="FILE",
        help="default: the config's model.taught, or taught.json",
    )
    add(
        "--false-reject",
        type=_share,
        default=0.05,
        metavar="SHARE",
        help="of good parts that may fail, such as 0.02 or 2%% (default: 5%%)",
    )
    add(
        "--keep-failed",
        action="store_true",
        help="also learn from parts that the untaught model fails; look at each of them first",
    )
    add_layout_options(parser)
    add("--product", metavar="NAME", help="which of the config's products these parts are")
    add("--model", metavar="NAME|PATH", help="the model that will judge (default: b0)")
    add("--config", type=Path, metavar="FILE", help="the station file that will use the result")


def run(args: argparse.Namespace) -> int:
    if not (args.paths or args.reviews):
        raise ConfigError("name the frames of good parts, or give --reviews")
    if args.reviews and not args.config:
        raise ConfigError("--reviews needs --config, to find the station's journal")
    teacher = Teacher(args.config, args.layout, args.model, args.keep_failed, args.product)
    default_name = f"taught-{quote(teacher.product, '')}" if teacher.product else "taught"
    out = args.out or teacher.taught_path or Path(f"{default_name}.json")
    if os.path.lexists(out) and not holds_reference(out):
        raise ConfigError(f"{_shown(out)} exists and teach did not write it; choose another --out")
    out.parent.mkdir(parents=True, exist_ok=True)
    kept = [path for path in args.paths if path.suffix.lower() == ".json"]
    frames = [path for path in args.paths if path not in kept]
    good, bad = (image_files(paths) if paths else [] for paths in (frames, args.bad))
    if args.reviews:  # first, so that good frames cannot crowd out what people corrected
        _show_reviews(teacher, Archive(load_config(args.config)), needed=not args.paths)
    # A folder of bad examples may well lie inside the folder of good ones.
    named_bad = {path.resolve() for path in bad}
    _show_all([path for path in good if path.resolve() not in named_bad], teacher.show, teacher)
    _show_all(bad, teacher.show_bad)
    for path in kept:
        teacher.show_kept(load_reference(path))
    teacher.finish_showing()
    if teacher.failed_by_the_model:
        print(
            f"Frames that the untaught model fails: {teacher.failed_by_the_model}. Look at them "
            "with edge-el inspect --overlay. If they are good, add --keep-failed.",
            file=sys.stderr,
        )
    bad_parts = len({example.part for example in teacher.examples if example.bad})
    if not bad and 0 < bad_parts < MIN_BAD_PARTS:
        print(f"Bad parts count once there are {MIN_BAD_PARTS}; the reviews have {bad_parts}.")
    lesson = teacher.lesson(args.false_reject, with_bad=bool(bad) or bad_parts >= MIN_BAD_PARTS)
    _print_gain(lesson, sum(example.bad for example in teacher.examples))
    if not args.replace and (reason := _why_to_keep(out, lesson, teacher)):
        print(f"Kept {_shown(out)} as it is: {reason}. --replace overrules this.")
        return 1
    parts, cells = len(teacher.modules), len(teacher.cell_names)
    lesson.reference.save(out, {"parts": parts, "cells": cells, "false_reject": args.false_reject})
    print(
        f"Learnt from {parts} parts with {cells} cells, aiming to fail "
        f"{100 * args.false_reject:g}% of good parts."
    )
    _print_limits(teacher, lesson)
    print(f"Wrote {_shown(out)}.")
    if out != teacher.taught_path:
        place = f"product {teacher.product} in the config" if teacher.product else "the config"
        print(f"To use it, add to {place}:\n\nmodel:\n  taught: {_shown(out.resolve())}")
    return 0


def _show_all(
    paths: Sequence[Path], show: Callable[[Frame], str | None], filling: Teacher | None = None
) -> None:
    for path in tqdm(paths, unit="frame", delay=1, leave=False, disable=None):
        if filling and len(filling.cell_names) >= MAX_CELLS:
            tqdm.write(f"Stopped before {_shown(path)}: {MAX_CELLS:,} cells are enough.")
            break
        try:
            reason = show(read_frame(path))
        except FrameError as error:
            reason = str(error)
        if reason:
            tqdm.write(f"Left out {_shown(path)}: {printable(reason)}", sys.stderr)


def _show_reviews(teacher: Teacher, archive: Archive, needed: bool) -> None:
    pictures: dict[Path, dict[int, Judgement]] = {}
    for record in archive.in_order(Search(product=teacher.product or "", review="done")):
        if reason := _why_unfit(record, teacher):
            print(f"Left out reviewed part {record['sequence']}: {reason}", file=sys.stderr)
        else:
            pictures.setdefault(Path(record["picture"]), {})[record["module"]] = _judgement(record)
    if needed and not pictures:
        raise DataError("the journal has no reviewed part with a picture; review some parts first")
    print(f"Reviewed parts with a picture: {len(pictures):,}.")
    for path, judgements in reversed(pictures.items()):  # the newest count if there are too many
        all_good = all(one.good and not one.bad_cells for one in judgements.values())
        if not (all_good and len(teacher.cell_names) >= MAX_CELLS):
            _show_all([path], partial(teacher.show_judged, judgements=judgements))


def _why_unfit(record: Record, teacher: Teacher) -> str | None:
    if not record["picture"]:
        return "it has no picture"
    if record["picture"].endswith(".jpg") and teacher.config.imaging.calibration:
        return "it was kept as JPEG, to which imaging.calibration does not apply"
    return None


def _judgement(record: Record) -> Judgement:
    marks = {(cell["row"], cell["col"]): cell["mark"] for cell in record["review"]["cells"]}
    sound = {place for place, mark in marks.items() if mark == SOUND}
    return Judgement(record["review"]["verdict"] == "pass", marks.keys() - sound, sound)


def _why_to_keep(out: Path, lesson: Lesson, teacher: Teacher) -> str | None:
    try:
        return why_to_keep(load_reference(out), lesson, teacher.examples) if out.exists() else None
    except ModelError:  # a damaged file is worth nothing
        return None


def _print_gain(lesson: Lesson, bad_examples: int) -> None:
    if lesson.untaught and lesson.corrected:
        print(
            f"Of {bad_examples} bad examples, at {FALSE_ALARMS:.1%} false alarms on good cells "
            "(cross-validated):"
        )
        for name, skill in (("untaught", lesson.untaught), ("taught", lesson.corrected)):
            print(f"  {name:9} {skill.caught:4.0%} caught, AUC {skill.auc:.3f}")
        if not lesson.reference.correction:
            print("They gain nothing, so only the good parts are learnt.")


def _print_limits(teacher: Teacher, lesson: Lesson) -> None:
    taught, own = lesson.reference.reject_score, teacher.decision.reject_score
    print(f"One cell now fails its part above a score of {taught:.3f} (untaught: {own:.3f}).")
    limits = lesson.reference.decision.limits if lesson.reference.decision else {}
    if limits.get(LIMIT_KEY) != teacher.decision.limits.get(LIMIT_KEY):
        print("A PASS now needs nearly as good a picture as the taught ones.")
    scores = np.concatenate([module.scores for module in teacher.modules])
    now_pass = (
        ~lesson.odd & (scores > own) & ((scores <= taught) | bool(lesson.reference.correction))
    )
    notes = {
        "Not learnt, as they are unlike the rest": lesson.odd,
        "The untaught model fails these, and cells like them will now pass": now_pass,
    }
    for note, chosen in notes.items():
        if chosen.any():
            print(f"{note} ({chosen.sum()}); check that they are good:")
        for index in [i for i in np.argsort(-scores) if chosen[i]]:
            print(f"  {printable(teacher.cell_names[index])}: score {scores[index]:.2f}")


def _share(text: str) -> float:
    try:
        share = float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
        if 0.0001 <= share <= 0.5:
            return share
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a share from 0.01% to 50%; write 0.02 or 2%")


def _shown(path: Path) -> str:
    return printable(str(path))
