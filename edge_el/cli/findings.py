"""Prints the lines of `doctor` and of `calibrate --quality`."""

from __future__ import annotations

from edge_el.doctor.finding import Finding
from edge_el.files.text import printable


def show_finding(finding: Finding) -> None:
    outcome = finding.outcome.upper() if finding.outcome == "problem" else finding.outcome
    print(f"{outcome:8} {finding.subject:8} {printable(finding.text)}", flush=True)
