"""edge-el iv"""

from __future__ import annotations

import argparse
import json
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from edge_el.cli.arguments import positive_float
from edge_el.cli.dispatch import EXIT_STATUS
from edge_el.errors import ConfigError, DataError
from edge_el.files.text import printable
from edge_el.iv.analysis import SCHEMA, Analysis, analyse_curve
from edge_el.iv.columns import FileHints
from edge_el.iv.figures import current_groups, normalised_power
from edge_el.iv.headings import read_heading
from edge_el.iv.reading import Sweep, read_sweeps

Record = dict[str, Any]

_LINES = (
    ("isc_a", "Short-circuit current", "A"),
    ("voc_v", "Open-circuit voltage", "V"),
    ("pmp_w", "Maximum power", "W"),
    ("fill_factor", "Fill factor", ""),
    ("slope_s", "Slope at open circuit", "S"),
    ("rs_slope_ohm", "Its inverse", "ohm"),
    ("rs_fit_ohm", "Single-diode Rs", "ohm"),
    ("rsh_fit_ohm", "Single-diode Rsh", "ohm"),
    ("normalised_power", "Normalised power", ""),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    both = ("VOLTAGE", "CURRENT")
    add("files", nargs="+", metavar="FILE", help="a text file or .xlsx workbook of curves")
    add("--json", action="store_true", help="print one JSON object for each curve")
    add("--plot", type=Path, metavar="DIR", help="draw each curve into this folder")
    add("--columns", nargs=2, metavar=both, help="their headings, or their numbers from 1")
    add("--units", nargs=2, metavar=both, help="such as mV mA, instead of the headings' own")
    add("--area-cm2", type=positive_float, metavar="AREA", help="for a file of current density")


def run(args: argparse.Namespace) -> int:
    if args.units and not _are_units(*args.units):
        raise ConfigError("--units takes a unit of voltage, then one of current, such as mV mA")
    hints = FileHints(args.columns, args.units, args.area_cm2)
    plots: set[str] = set()
    records = []
    for as_named in args.files:
        for record, analysis in _analyse_file(as_named, hints):
            records.append(record)
            if analysis is None:
                print(f"edge-el: {printable(record['error'])}", file=sys.stderr)
            elif args.plot:
                _write_plot(args.plot, record, analysis, plots)
    curve_counts = Counter(record["path"] for record in records)
    analysed = [record for record in records if "error" not in record]
    if analysed:
        _compare_powers(analysed)
    for record in records if args.json else analysed:
        of_several = curve_counts[record["path"]] > 1
        print(json.dumps(record, allow_nan=False) if args.json else _text(record, of_several))
    return 0 if len(analysed) == len(records) else EXIT_STATUS["error"]


def _are_units(*texts: str) -> bool:
    units = [read_heading(text) for text in texts]
    return [unit.scale and unit.quantity for unit in units] == ["voltage", "current"]


def _analyse_file(as_named: str, hints: FileHints) -> Iterator[tuple[Record, Analysis | None]]:
    """A record for each curve, or one for a file that cannot be read."""
    path = Path(as_named)
    file: Record = {"schema": SCHEMA, "source": str(path), "path": as_named}
    try:
        sweeps = read_sweeps(path, hints)
    except DataError as error:
        yield file | {"error": str(error)}, None
        return
    for index, sweep in enumerate(sweeps):
        record = file | {"curve": index, "place": sweep.place}
        try:
            analysis = _analyse(sweep)
        except DataError as error:
            yield record | {"error": printable(f"{path}: {error} ({sweep.place})")}, None
        else:
            yield record | analysis.to_dict(), analysis


def _analyse(sweep: Sweep) -> Analysis:
    if isinstance(sweep.curve, DataError):
        raise sweep.curve
    return analyse_curve(sweep.curve)


def _compare_powers(records: list[Record]) -> None:
    groups = current_groups([record["isc_a"] for record in records])
    powers = normalised_power([record["pmp_w"] for record in records], groups)
    for record, group, power in zip(records, groups, powers, strict=True):
        record |= {"current_group": group, "normalised_power": power}


def _write_plot(folder: Path, record: Record, analysis: Analysis, taken: set[str]) -> None:
    import cv2

    from edge_el.iv.plot import draw_curve

    source = Path(record["source"])
    name, copies = f"{source.stem}.iv.png", 1
    while name.casefold() in taken:  # the curves of one file, or files of one name
        copies += 1
        name = f"{source.stem}-{copies}.iv.png"
    taken.add(name.casefold())
    folder.mkdir(parents=True, exist_ok=True)
    page = draw_curve(analysis, printable(f"{source.name}: {record['place']}"))
    (folder / name).write_bytes(cv2.imencode(".png", page)[1].tobytes())


def _text(record: Record, of_several: bool) -> str:
    lines = [
        f"  {label:<23}{record[key]:.5g} {unit}".rstrip()
        for key, label, unit in _LINES
        if record[key] is not None
    ]
    notes = [f"  Note: {printable(note)}" for note in record["notes"]]
    title = record["source"] + (f": {record['place']}" if of_several else "")
    return "\n".join([printable(title), *lines, *notes])
