"""edge-el-tools build"""

from __future__ import annotations

import argparse
from pathlib import Path

from edge_el_tools.building.build_file import find_build_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("name", metavar="NAME", help="open, b0, or a build file of your own")
    add("--data", type=Path, required=True, metavar="DIR", help="the public inputs")
    add(
        "--out", type=Path, metavar="DIR", help="the same command resumes here (default: runs/NAME)"
    )


def run(args: argparse.Namespace) -> int:
    file = find_build_file(args.name)
    from edge_el_tools.building.steps import build_model  # torch takes seconds to import

    bundle = build_model(file, args.data, args.out or Path("runs", file.stem))
    print(f"Wrote {bundle.folder}. Its README.md has the figures.")
    return 0
