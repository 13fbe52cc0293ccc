"""The `edge-el` command: parsing and printing only, one file a subcommand."""

from __future__ import annotations

from collections.abc import Sequence

from edge_el.cli.dispatch import dispatch

_COMMANDS = {
    "demo": "inspect one sound and one cracked module of real cells",
    "inspect": "judge EL images of modules or cells",
    "compare": "show what changed in a module between two pictures",
    "qualify": "measure escapes and false rejects on parts whose truth you know",
    "run": "run the inspection station",
    "results": "search, chart or export the station's journal",
    "users": "set who may log in to the station's web application",
    "doctor": "check a station's config, camera, model, port, broker and disk",
    "calibrate": "build the corrections of a camera or a rig, and check focus and noise",
    "teach": "learn what good cells look like on your line",
    "thermal": "name the anomaly in thermal images of modules",
    "resistance": "give each cell's voltage and series resistance, from frames at two currents",
    "iv": "analyse I-V curves from a tracer",
    "bench": "time each stage on this machine",
}


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch("edge-el", __name__, _COMMANDS, argv)
