"""The figures of judged parts, as the keys of `qualify --json`."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from edge_el.qualification.parts import Part
from edge_el.qualification.rates import more_parts_needed, rate
from edge_el.qualification.trial import Answer, Trial

Figures = dict[str, Any]


def mistake_figures(parts: Sequence[Part]) -> Figures:
    good = [part.worst for part in parts if not part.bad]
    bad = [part.worst for part in parts if part.bad and part.counts]
    false_rejects = [trial for trial in good if trial.is_mistake]
    causes = [trial.causes for trial in false_rejects]
    unjudged = Counter(part.bad for part in parts if part.worst.answer.verdict == "error")
    by_kind = defaultdict(list)
    for trial in bad:
        for kind in trial.truth.kinds:
            by_kind[kind].append(trial)
    return {
        "false_rejects": _mistakes(good),
        "escapes": _mistakes(bad),
        "errors": {"good": unjudged[False], "bad": unjudged[True]},
        "causes": {
            key: {"count": count, "alone": causes.count((key,))}
            for key, count in Counter(key for keys in causes for key in keys).most_common()
        },
        "escapes_by_kind": {kind: _mistakes(own) for kind, own in sorted(by_kind.items())},
    }


def gate(figures: Figures, targets: Mapping[str, float]) -> Figures | None:
    checks = {}
    for name, limit in targets.items():
        measured = figures[name]
        more = more_parts_needed(measured["count"], measured["of"], limit)
        checks[name] = {"limit": limit, "met": more == 0, "more_parts": more}
    return {"passed": all(one["met"] for one in checks.values()), **checks} if checks else None


def cell_figures(parts: Sequence[Part]) -> Figures | None:
    """Of the bad parts whose bad cells are named. No interval: cells are not independent."""
    trials = [part.worst for part in parts if part.worst.truth.cells and part.counts]
    pairs = [(set(trial.truth.cells), set(trial.answer.rejected)) for trial in trials]
    if not pairs:
        return None
    return {
        "named": sum(len(named) for named, _ in pairs),
        "rejected": sum(len(named & rejected) for named, rejected in pairs),
        "others_rejected": sum(len(rejected - named) for named, rejected in pairs),
        "failed_on_other_cells": sum(
            bool(rejected) and not named & rejected for named, rejected in pairs
        ),
    }


def grade_figures(parts: Sequence[Part], order: Sequence[str]) -> dict[str, dict[str, int]] | None:
    """The confusion table: by the true grade, how many parts got each. `order` is the recipe's."""
    if not any(part.worst.truth.grade for part in parts):
        return None
    spelled = {name.casefold(): name for name in order}
    pairs = Counter[tuple[str, str]]()
    for part in parts:
        truth, answer = part.worst.truth, part.worst.answer
        true = truth.grade and spelled.setdefault(truth.grade.casefold(), truth.grade)
        given = answer.grade or ("no grade" if answer.verdict == "pass" else answer.verdict)
        pairs[true or ("bad" if truth.bad else "no grade"), given] += 1
    names = [*spelled.values(), *sorted({given for _, given in pairs} - {"fail", "error"})]
    columns = [
        n
        for n in dict.fromkeys([*names, "fail", "error"])
        if n in order or any(n == g for _, g in pairs)
    ]
    rows = [n for n in dict.fromkeys([*names, "no grade", "bad"]) if any(n == t for t, _ in pairs)]
    return {true: {given: pairs[true, given] for given in columns} for true in rows}


def repeatability(parts: Sequence[Part]) -> Figures:
    """Apart for the parts that were photographed again, and those whose reloading was simulated."""
    real = [(p, [t.answer for t in p.trials]) for p in parts if len(p.trials) > 1]
    simulated = [(p, [p.worst.answer, *p.worst.reloads]) for p in parts if p.worst.reloads]
    return {"real": _agreement(real), "simulated": _agreement(simulated)}


def picture_figures(trial: Trial) -> Figures:
    truth, answer = trial.truth, trial.answer
    limits = [reading._asdict() for reading in trial.readings]
    passes = answer.verdict == "pass"
    return {
        "path": truth.path,
        "part": truth.part or None,
        "truth": "bad" if truth.bad else "good",
        "verdict": answer.verdict,
        "grade": answer.grade,
        "mistake": ("escape" if truth.bad else "false_reject") if trial.is_mistake else None,
        "summary": trial.summary,
        "broken_limits": limits if answer.verdict == "fail" else [],
        "nearest_limit": limits[0] | {"share": trial.readings[0].share}
        if passes and limits
        else None,
        "rejected_cells": list(answer.rejected),
        "named_cells": dict(trial.scores),
    }


def _mistakes(trials: Sequence[Trial]) -> Figures:
    return rate(sum(trial.is_mistake for trial in trials), len(trials))


def _agreement(series: Sequence[tuple[Part, Sequence[Answer]]]) -> Figures | None:
    if not series:
        return None
    graded, ever, always, unsteady = [], 0, 0, []
    for part, answers in series:
        if grades := {one.grade for one in answers} - {None}:
            graded.append(len(grades) == 1 and all(one.grade for one in answers))
        if judged := [set(one.rejected) for one in answers if one.verdict != "error"]:
            ever += len(set.union(*judged))
            always += len(set.intersection(*judged))
        if len({one[:2] for one in answers}) > 1:
            said = [f"grade {one.grade}" if one.grade else one.verdict for one in answers]
            unsteady.append({"part": part.worst.truth.name, "answers": dict(Counter(said))})
    same = sum(len({one.verdict for one in answers}) == 1 for _, answers in series)
    return {
        "pictures": sum(len(answers) for _, answers in series),
        "verdicts": rate(same, len(series)),
        "grades": rate(sum(graded), len(graded)),
        "cells": {"ever_rejected": ever, "always_rejected": always},
        "unsteady": unsteady,
    }
