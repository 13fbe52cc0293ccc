"""edge-el demo"""

from __future__ import annotations

import argparse
import json
from pathlib import Path

from edge_el.cli.summary import summary
from edge_el.demo.elpv import elpv_cells
from edge_el.demo.simulated_module import assemble_module
from edge_el.files.pictures import read_frame
from edge_el.inspector import Inspector
from edge_el.outputs.serial_protocol import verdict_line
from edge_el.outputs.topics import result_topic
from edge_el.reports.overlay import draw_overlay, write_picture
from edge_el.result import Result

# Two of ELPV's test modules, which no shipped model has seen.
_MODULES = {"sound": 38, "cracked": 8}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("edge-el-demo"),
        metavar="DIR",
        help="for the frames, overlays and messages (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    cells = elpv_cells()
    inspector = Inspector(layout="6x10")
    args.out.mkdir(parents=True, exist_ok=True)
    print("Two real modules that the model has never seen, reassembled from their cells.")
    print("Images and labels: ELPV, by Buerhop-Lutz, Deitsch et al. (CC BY-NC-SA 4.0).")
    for sequence, (name, number) in enumerate(_MODULES.items(), 1):
        own = [cell for cell in cells if cell.module == number]
        labelled = sum(cell.probability >= 0.5 for cell in own)
        pixels, _ = assemble_module(
            [read_frame(c.path).pixels for c in own], 6, 10, turn_degrees=1.5
        )
        write_picture(args.out / f"{name}.png", pixels)
        frame = read_frame(args.out / f"{name}.png")
        results = inspector.inspect(frame)
        overlay, message = args.out / f"{name}.overlay.png", args.out / f"{name}.json"
        write_picture(overlay, draw_overlay(frame, results))
        message.write_text("".join(result.to_json() + "\n" for result in results))
        for result in results:
            print(f"\n{summary(result)}")
            print(f"  labels   ELPV marks {labelled} cells defective")
            print(f"  serial   {verdict_line(sequence, result.verdict).decode().strip()}")
            print(f"  MQTT     {result_topic('demo')} {_abridged(result)}")
        print(f"  in full  {message}\n  overlay  {overlay}")
    print(f"\nNext, your own frames: edge-el inspect FOLDER --overlay {args.out}")
    return 0


def _abridged(result: Result) -> str:
    document = result.to_dict()
    shown = {key: document[key] for key in ("schema", "id", "source", "verdict")}
    return json.dumps(shown)[:-1] + ', "reasons": [...], "cells": [...], ...}'
