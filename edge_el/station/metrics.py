"""The health report in Prometheus's text format."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any


def metrics_text(health: Mapping[str, Any]) -> str:
    lines: list[str] = []

    def add_series(name: str, meaning: str, series: list[tuple[dict[str, str], Any]]) -> None:
        kind = "counter" if name.endswith("_total") else "gauge"
        lines.extend((f"# HELP edge_el_{name} {meaning}", f"# TYPE edge_el_{name} {kind}"))
        for labels, value in series:
            pairs = {"station": health["station"], **labels}.items()
            listed = ",".join(f'{key}="{_escaped(text)}"' for key, text in pairs)
            lines.append(f"edge_el_{name}{{{listed}}} {value}")

    def add(name: str, meaning: str, values: Any, label: str = "") -> None:
        series = [({label: key}, one) for key, one in values.items()] if label else [({}, values)]
        add_series(name, meaning, series)

    components = (
        "camera",
        "journal",
        "disk",
        "config",
        "archive",
        "drift",
        "reference",
        *health["undelivered"],
        *health["problems"],
    )
    problems = {name: int(name in health["problems"]) for name in components}
    add("working", "1 if parts can be judged.", int(health["state"] in ("ready", "busy")))
    add("problem", "1 if the component reports a problem.", problems, "component")
    add("parts_total", "Parts answered.", health["parts"], "verdict")
    grades = [
        ({"product": count["product"] or "", "grade": count["grade"]}, count["modules"])
        for count in health["grades"]
    ]
    add_series("grades_total", "Passing modules, by their grade.", grades)
    if (crack := health["faintest_crack"]) is not None:
        add("faintest_crack", "The lowest contrast found in the last part's test cracks.", crack)
    checks = {part["name"]: int(part["state"] == "ok") for part in health["reference_parts"]}
    add("reference_ok", "1 if its last run was right, and the next is not overdue.", checks, "part")
    add("reloads_total", "Times that the station file was applied again.", health["reloads"])
    add("drift_ratio", "The latest parts over the first ones.", health["drift"], "measure")
    add("answer_seconds_total", "Time from trigger or frame to verdict.", health["answer_s"])
    add("undelivered_total", "Verdicts that an output dropped.", health["undelivered"], "output")
    add(
        "dropped_total",
        "Things dropped past a limit, and files not judged.",
        health["dropped"],
        "kind",
    )
    add("files_waiting", "Files in the watched folder's queue.", health["files_waiting"])
    add("mqtt_backlog", "Results that the broker has not acknowledged.", health["mqtt_backlog"])
    add("disk_free_bytes", "Free space under state_dir.", health["disk_free_mb"] * 1_000_000)
    add("uptime_seconds", "Time since the start.", health["uptime_s"])
    return "\n".join(lines) + "\n"


def _escaped(label: str) -> str:
    return label.replace("\\", "\\\\").replace('"', '\\"')
