"""The truth from the reviews in a station's journal."""

from __future__ import annotations

from collections import Counter

from edge_el.archive.reader import Archive
from edge_el.archive.records import SOUND, Record, Search
from edge_el.config import Config
from edge_el.errors import ConfigError
from edge_el.qualification.truth import Truth


def read_reviews(config: Config, product: str | None) -> tuple[list[Truth], list[str]]:
    """The truths, and warnings."""
    archive, product = Archive(config), product or ""
    truths, left_out, reviewed = [], Counter[str](), Counter[bool]()
    for record in archive.in_order(Search(product=product, review="done")):
        if reason := _why_unfit(record, config):
            left_out[reason] += 1
        else:
            reviewed[record["verdict"] == "pass"] += 1
            truths.append(_truth(record, config))
    warnings = [f"Reviewed parts left out, as {why}: {count}." for why, count in left_out.items()]
    if not truths:
        nothing = "the journal has no reviewed part with a picture; review some parts first."
        raise ConfigError(" ".join([nothing, *warnings]))
    passed = archive.count(Search(product=product, verdicts=("pass",)))
    stopped = archive.count(Search(product=product, verdicts=("fail", "error")))
    if len(truths) < passed + stopped:
        warnings.append(
            f"Reviews are a biased sample: they cover {reviewed[True]:,} of {passed:,} parts that "
            f"passed, and {reviewed[False]:,} of {stopped:,} that did not. The queue holds the "
            "doubtful parts, so false rejects seem more common than on the line, and an escape "
            "that looked sound is never seen."
        )
    return truths, warnings


def _why_unfit(record: Record, config: Config) -> str | None:
    if record.get("reference"):
        return "they are reference parts"
    if not record["picture"]:
        return "they have no picture"
    if record["picture"].endswith(".jpg") and config.imaging.calibration:
        return "they were kept as JPEG, to which imaging.calibration does not apply"
    return None


def _truth(record: Record, config: Config) -> Truth:
    review = record["review"]
    bad = review["verdict"] != "pass"
    marks = [mark for mark in review["cells"] if bad and mark["mark"] != SOUND]
    # Without a trigger the id is the file's name, which a camera may give to every part.
    is_a_name = record["part_id"] in (record.get("path"), record["source"])
    return Truth(
        record["picture"],
        bad,
        part="" if is_a_name else record["part_id"] or "",
        cells=tuple(mark["name"] for mark in marks),
        kinds=tuple(dict.fromkeys(mark["mark"] for mark in marks)),
        product=record["product"] if record.get("product") in config.products else "",
        module=record["module"] if record["modules"] > 1 else None,
    )
