"""The pages of one part: to look at and review it, in the queue or not, and its record."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from starlette.responses import Response

from edge_el.archive.records import DEFECT_MARKS, SOUND, Record, final_verdict, read_moment
from edge_el.archive.stored_result import stored_result
from edge_el.frame import Frame
from edge_el.grading.wording import percent
from edge_el.kinds import kind_of
from edge_el.reports import look, marks
from edge_el.reports.explanation import explain, limits_table
from edge_el.reports.image_facts import image_facts
from edge_el.reports.views import module_views
from edge_el.result import Cell, Result
from edge_el.web.call import Call
from edge_el.web.hand_outs import WAITING
from edge_el.web.since_last_time import since_last_time

_CLOSE_UPS = 12
_CELLS_FOR_A_LIMIT = 3  # beside the picture; the record names more
_REVIEWER_PENS = {
    "chosen": marks.Pen("chosen cell", (255, 163, 77), box="whole"),
    "sound": marks.Pen("marked sound", (100, 220, 60), box="whole"),
    "defective": marks.Pen("marked defective", (26, 122, 255), box="whole"),
}


def part(call: Call) -> Response:
    return _part_page(call, call.record(), None)


def review_queue(call: Call) -> Response:
    """The part that `part` names, or else the next. `last` names the one just reviewed."""
    records, hand_outs = call.records, call.site.hand_outs
    named, last = (records.record(call.query(key)) for key in ("part", "last"))
    record = named or hand_outs.next_for(call.user, records, call.number("before"))
    queue = {"waiting": records.count(WAITING), "last": last, "own": _own_review(call, last)}
    if not record:
        return call.page("queue_empty.html", queue=queue)
    return _part_page(call, record, queue | {"also_open": hand_outs.hold(call.user, record)})


def printable_record(call: Call) -> Response:
    record = call.record()
    result, frame = stored_result(record), call.records.frame(record)
    verdict = _verdict(record, result, _CLOSE_UPS)
    rejected = list(verdict["explanation"].rejected.items())
    shown = _CLOSE_UPS if frame else 0
    facts = _facts(record, result) | {"Faintest test crack": verdict["faintest"]}
    if frame and not str(record["picture"]).endswith(".jpg"):  # which has lost the camera's noise
        quality = image_facts(frame, result, call.records.config_of(record).imaging.gamma)
        facts |= quality.words() if quality else {}
    return call.page(
        "record.html",
        **verdict,
        with_comment=call.query("comments") == "1",
        sheet=look.sheet,
        facts=look.facts(facts),
        pictures=frame and _pictures(frame, result, rejected[:shown]),
        without_close_up=dict(rejected[shown:]),
    )


def _part_page(call: Call, record: Record, queue: Mapping[str, Any] | None) -> Response:
    result, own = stored_result(record), _own_review(call, record)
    verdict = _verdict(record, result, _CELLS_FOR_A_LIMIT)
    words = verdict["explanation"].rejected | verdict["explanation"].tolerated
    is_judged = result.verdict != "error"
    return call.page(
        "part.html",
        **verdict,
        queue=queue,
        own=own,
        changes=since_last_time(call.records, record, by_pictures=not queue),
        siblings=call.records.siblings(record),
        has_picture=call.records.frame(record) is not None,
        legend=look.legend(
            [*marks.pens_in([result]), *_REVIEWER_PENS.values()] if result.cells else []
        ),
        viewer={
            "cells": [_for_the_viewer(c, words.get(c.name), is_judged) for c in result.cells],
            "pens": {name: _css(pen) for name, pen in _REVIEWER_PENS.items()},
            "grid": _css(marks.GRID if is_judged else marks.UNJUDGED),
            "worstFirst": list(words),
            "markNames": {mark: kind_of(mark).name for mark in (SOUND, *DEFECT_MARKS)},
            "standing": record["review"],
            "resumed": own or _withdrawn_review(call, record),
        },
    )


def _verdict(record: Record, result: Result, most_cells: int) -> dict[str, Any]:
    """What the page and the record both say first."""
    explanation, faintest = explain(result), result.faintest_crack
    marked = (record["review"] or {}).get("cells", ())
    blamed = {cell["name"] for cell in marked if cell["mark"] != SOUND}
    return {
        "record": record,
        "final": final_verdict(record),
        "explanation": explanation,
        "tolerated": {n: words for n, words in explanation.tolerated.items() if n not in blamed},
        "broken": result.broken_limits and limits_table(result, result.broken_limits, most_cells),
        "near": result.near_limits and limits_table(result, result.near_limits, most_cells),
        "faintest": None if faintest is None else f"{percent(faintest)} contrast",
    }


def _facts(record: Record, result: Result) -> dict[str, str | None]:
    return {
        "Inspected": f"{read_moment(record['time']):%Y-%m-%d %H:%M:%S %Z}",
        "Station": f"{record['station']}, part {record['sequence']}",
        "Product": result.product,
        "Cells": f"{result.layout.rows}x{result.layout.cols}" if result.layout else None,
        "Reference part": record.get("reference") and f"should {record['reference']['expected']}",
        "Model": result.model and result.model[:16],
        "Recipe": result.recipe,
        "Result id": result.id,
    }


def _pictures(frame: Frame, result: Result, rejected: list[tuple[str, str]]) -> dict[str, str]:
    cells = {cell.name: cell for cell in result.cells}
    captioned = [(cells[name], f"{name}: {words}") for name, words in rejected]
    return {
        "module": look.figure([module_views(frame, [result]).marked], ""),
        "legend": look.legend(marks.pens_in([result])),
        "close_ups": look.close_ups(frame, captioned),
    }


def _own_review(call: Call, record: Record | None) -> Any:
    """The review that stands, if the user wrote it."""
    review = record and record["review"]
    return review if review and call.user and review["by"] == call.user.name else None


def _withdrawn_review(call: Call, record: Record) -> Any:
    """The review that the user has just undone, whose marks and comment they get back."""
    last = record["reviews"][-1] if record["reviews"] else None
    if not (last and call.user and last["by"] == call.user.name):
        return None
    return next((one for one in record["reviews"] if one["review_id"] == last["undoes"]), None)


def _for_the_viewer(cell: Cell, words: str | None, is_judged: bool) -> dict[str, Any]:
    box = marks.box_of(cell) if is_judged else None
    brightness = cell.measures.get("brightness")
    figures = [
        box.name if box else None,
        None if cell.score is None else f"score {cell.score:.2f}",
        None if brightness is None else f"brightness {percent(brightness)}",
        cell.crack_class and f"crack class {cell.crack_class}",
    ]
    return {
        "name": cell.name,
        "row": cell.row,
        "col": cell.col,
        "corners": cell.corners,
        "score": cell.score,
        "box": box and _css(box),
        "words": words or ("No findings." if is_judged else "Not judged."),
        "figures": ", ".join(filter(None, figures)) if is_judged else "",
        "defects": [
            {
                "outline": defect.outline,
                "isLine": defect.area is None and defect.kind.endswith("crack"),
                "fillsCell": defect.area == 1,
                "pen": _css(marks.pen_of(defect.kind)),
            }
            for defect in cell.defects
        ],
    }


def _css(pen: marks.Pen) -> dict[str, Any]:
    return {"colour": pen.css_colour, "dashes": pen.dashes, "onlyCorners": pen.box == "corners"}
