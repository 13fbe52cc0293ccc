"""What makes the figures say less than they seem to."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

from edge_el.checks.cells.reference import load_reference
from edge_el.config.inspection import InspectionConfig
from edge_el.qualification.parts import Part


def caveats(parts: Sequence[Part], configs: Sequence[InspectionConfig]) -> Iterator[str]:
    """`configs` are those of the products that were judged."""
    trials = [trial for part in parts for trial in part.trials]
    for taught in dict.fromkeys(config.model.taught for config in configs):
        about = load_reference(taught).about if taught else {}
        seen = set(about.get("pictures", ()))
        if taught and not seen:
            yield (
                f"{taught} does not list the pictures that it was taught with, so check yourself "
                "that none of these parts was used for teaching."
            )
        used = [p.worst.truth.name for p in parts if any(t.digest in seen for t in p.trials)]
        yield from _about(used, "Also used for teaching, so the rates flatter")
    owners = defaultdict(list)
    for part in parts:
        for digest in {trial.digest for trial in part.trials} - {""}:
            owners[digest, part.worst.truth.module].append(part.worst.truth.name)
    yield from _about(
        [name for names in owners.values() for name in names[1:]],
        "The same picture as another part's, so the intervals are too narrow",
    )
    lots = {trial.truth.lot for trial in trials}
    if "" not in lots and len(lots) < len(parts):
        yield (
            f"The {len(parts):,} parts come from {len(lots):,} lot{'s' * (len(lots) > 1)}. The "
            "intervals take each part as independent; if lots differ, they are too narrow."
        )
    yield from _about(
        [
            t.truth.name
            for t in trials
            if t.answer.verdict != "error" and len(t.scores) < len(t.truth.cells)
        ],
        "A cell that is named as bad lies outside the grid; is the picture turned? Concerned",
    )
    grades = {name.casefold() for config in configs for name in config.recipe.grades}
    if unknown := {t.truth.grade for t in trials if t.truth.grade.casefold() not in {"", *grades}}:
        yield f"The recipe has no grade {', '.join(sorted(unknown)[:10])}, so no part can get it."


def _about(names: Sequence[str], remark: str) -> Iterator[str]:
    if len(names) == 1:
        yield f"{remark}: {names[0]}."
    elif names:
        yield f"{remark}: {len(names):,} parts, such as {names[0]}."
