"""The figures of `qualify` in words and tables, the same on the terminal and on the page."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from edge_el.files.text import printable
from edge_el.kinds import kind_of

Figures = Mapping[str, Any]

SWEEP_TITLE = "Sweep"
_RATES = {"false_rejects": ("False rejects", "good"), "escapes": ("Escapes", "bad")}
_ROWS_SHOWN = 12


class Section(NamedTuple):
    title: str
    lines: Sequence[str]
    table: Sequence[Sequence[str]] = ()  # its headings first


def as_text(figures: Figures) -> str:
    blocks = []
    for title, lines, table in (conclusion(figures), *details(figures), *_mistakes(figures)):
        rows = [[printable(text) for text in row] for row in table]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        aligned = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        blocks.append("\n  ".join([title, *aligned, *map(printable, lines)]))
    return "\n\n".join(blocks)


def conclusion(figures: Figures) -> Section:
    gate = figures["gate"]
    table = [["", "Parts", "Rate", "95 % interval", *["Allowed", ""] * bool(gate)]]
    lines = []
    for name, (title, kind) in _RATES.items():
        one = figures[name]
        table.append([title, f"{_count(one)} {kind}", percent(one["rate"]), _interval(one)])
        if check := (gate or {}).get(name):
            table[-1] += [percent(check["limit"]), "met" if check["met"] else "NOT MET"]
            lines += [] if check["met"] else [_what_is_needed(title, kind, one, check)]
        elif gate:
            table[-1] += ["any", ""]
    errors = figures["errors"]
    if errors["good"]:
        lines.append(f"Good parts that got an error, counted as false rejects: {errors['good']:,}.")
    if errors["bad"]:
        lines.append(
            f"Bad parts that got an error: {errors['bad']:,}. They did not escape, but were not "
            "judged either, so they are counted apart."
        )
    if figures["pictures"] > figures["parts"]:
        lines.append(
            "A part with several pictures counts once, as a mistake if any of them is one."
        )
    lines += [f"Warning: {warning}" for warning in figures["warnings"]]
    opening = "Measured" if not gate else "QUALIFIED" if gate["passed"] else "NOT QUALIFIED"
    return Section(f"{opening} on {_several(figures['parts'], 'part')}", lines, table)


def details(figures: Figures) -> Iterator[Section]:
    if causes := figures["causes"]:
        rows = [[key, str(one["count"]), str(one["alone"])] for key, one in causes.items()]
        yield Section("Why good parts were stopped", (), [["Limit", "Parts", "By it alone"], *rows])
    if figures["escapes_by_kind"] or figures["cells"]:
        yield _bad_parts(figures["escapes_by_kind"], figures["cells"])
    if grades := figures["grades"]:
        rows = [[true, *map(str, given.values())] for true, given in grades.items()]
        yield Section("Grades", (), [["True \\ given", *next(iter(grades.values()))], *rows])
    if figures["sweep"]:
        yield _sweep(figures["sweep"])
    for kind, agreement in figures["repeatability"].items():
        if agreement:
            yield _repeatability(agreement, kind == "simulated")
    if figures["margin"]:
        yield _margin(figures["margin"])


def why(picture: Figures) -> str:
    """Which limits stopped a good part, or how near a bad one came to being stopped."""
    if picture["verdict"] != "pass":
        return "; ".join(map(_reading, picture["broken_limits"])) or str(picture["summary"])
    nearest, words = picture["nearest_limit"], "It came near no limit."
    if nearest and nearest["share"] > 0:
        words = f"It came {int(100 * nearest['share'])} % of the way to {_reading(nearest)}."
    if scores := {name: score for name, score in picture["named_cells"].items() if score}:
        best = max(scores, key=scores.__getitem__)
        words += f" Of its bad cells, {best} scored most: {scores[best]:.3g}."
    return words


def percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.3g} %"


def _what_is_needed(title: str, kind: str, rate: Figures, check: Figures) -> str:
    if check["more_parts"] is None:
        return f"{title}: no number of parts can prove a rate of {percent(check['limit'])}."
    needed = f"{_several(check['more_parts'], f'more {kind} part')}, with no further mistake"
    if (rate["rate"] or 0) >= check["limit"]:
        return f"{title} are too common as measured, so mend their cause. It would take {needed}."
    return f"{title}: to prove {percent(check['limit'])} takes {needed}."


def _bad_parts(by_kind: Figures, cells: Figures | None) -> Section:
    rows = [[kind_of(key).name, _count(one), _interval(one)] for key, one in by_kind.items()]
    lines = []
    if cells:
        lines.append(
            f"Of {_several(cells['named'], 'cell')} named as bad, {cells['rejected']:,} were "
            f"rejected, and {cells['others_rejected']:,} others in those parts."
        )
        if lucky := cells["failed_on_other_cells"]:
            lines.append(f"Parts that failed on other cells alone, perhaps by luck: {lucky:,}.")
    return Section("Bad parts", lines, rows and [["Kind", "Escapes", "95 % interval"], *rows])


def _sweep(sweep: Figures) -> Section:
    key, curve, present = sweep["key"], sweep["curve"], sweep["present"]
    title = f"{SWEEP_TITLE} of {key}" + ("" if present is None else f" (now {present:.6g})")
    if not curve:
        return Section(title, ["No part's verdict depends on this limit."])
    best, checked = sweep["suggested"], sweep["cross_validated"]
    step = -(-len(curve) // _ROWS_SHOWN)
    points = {one["limit"]: one for one in (*curve[::step], curve[-1], best or curve[0])}
    rows = [[f"{limit}", *(_count(points[limit][n]) for n in _RATES)] for limit in sorted(points)]
    if not best:
        lines = ["A suggestion needs at least two good and two bad parts."]
    else:
        held_out = " and ".join(
            f"{_count(checked[name])} {words.lower()} ({_interval(checked[name])})"
            for name, (words, _) in _RATES.items()
        )
        lines = [
            f"The best value on these parts is {best['limit']}.",
            f"Cross-validated in {checked['folds']} folds, a value so chosen gives {held_out}.",
            f"Suggested: {key}: {best['limit']}. Then qualify again, on other parts."
            if checked["beats_present"]
            else "That is no better than today, so the suggestion is to keep the limit as it is.",
        ]
    return Section(title, lines, [["Limit", "False rejects", "Escapes"], *rows])


def _repeatability(agreement: Figures, simulated: bool) -> Section:
    table = [["The same in every picture", "", "95 % interval"]]
    for name in ("verdicts", "grades"):
        if (one := agreement[name])["of"]:
            table.append([name.capitalize(), f"{_count(one)} parts", _interval(one)])
    if (cells := agreement["cells"])["ever_rejected"]:
        steady = f"{cells['always_rejected']:,} of {cells['ever_rejected']:,} cells"
        table.append(["Rejected cells", steady, ""])
    lines = [
        f"{one['part']}: {', '.join(f'{n} x {said}' for said, n in one['answers'].items())}"
        for one in agreement["unsteady"][:_ROWS_SHOWN]
    ]
    if simulated:
        lines.append(
            "Reloading was simulated by a slight shift, turn, change of light and fresh noise. "
            "Real reloading also changes the contacts and the temperature."
        )
    title = f"Repeatability{', simulated' * simulated} ({agreement['pictures']:,} pictures)"
    return Section(title, lines, table)


def _margin(margin: Figures) -> Section:
    words: dict[str, tuple[str, Callable[[float], str]]] = {
        "darker": ("Less light", percent),
        "noisier": ("Added noise", percent),
        "blurred": ("Blur", "{:g} px".format),
    }
    table = [["", "All verdicts hold up to", "Half hold up to", "The first to change"]]
    tried = _several(len(margin["parts"]), "part")
    lines = [f"Tried on {tried}, from the nearest to a limit on; --margin N tries more."]
    for stress, (title, say) in words.items():
        first = margin[stress]
        held = [
            say(first[key]) if first[key] else "no step" for key in ("holds_to", "half_hold_to")
        ]
        change = "none, at any step"
        if first["changes_at"]:
            change = f"{first['from']} to {first['to']} at {say(first['changes_at'])}"
        table.append([title, *held, change])
        passing = [part for part in margin["parts"] if part[stress]["to"] == "pass"]
        if passing:
            step, name = min((part[stress]["changes_at"], part["part"]) for part in passing)
            lines.append(
                f"{title}: {_several(len(passing), 'bad part')} would PASS, "
                f"from {say(step)} on ({name})."
            )
    return Section("Margin, simulated", lines, table)


def _mistakes(figures: Figures) -> Iterator[Section]:
    for kind, title in (("escape", "Escapes"), ("false_reject", "False rejects")):
        own = [one for one in figures["results"] if one["mistake"] == kind]
        lines = [f"{one['path']}: {why(one)}" for one in own[:_ROWS_SHOWN]]
        if own[_ROWS_SHOWN:]:
            lines.append(f"--report and --json list the other {len(own) - _ROWS_SHOWN:,}.")
        if lines:
            yield Section(title, lines)


def _reading(reading: Figures) -> str:
    value, limit = reading["value"], reading["limit"]
    digits = next((n for n in range(3, 8) if f"{value:.{n}g}" != f"{limit:.{n}g}"), 3)
    place = f" in {reading['cells'][0]}" if reading["cells"] else ""
    return f"{reading['key']}, {value:.{digits}g}{place} against {limit:.{digits}g}"


def _count(rate: Figures) -> str:
    return f"{rate['count']:,} of {rate['of']:,}"


def _interval(rate: Figures) -> str:
    low, high = rate["interval"]
    return f"{100 * low:.3g} to {percent(high)}"


def _several(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
