"""Where a set of cells comes from, and under which licence."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from edge_el.files.tables import read_table
from edge_el.inference.licence import NON_COMMERCIAL
from edge_el_tools.data.cell_source import set_name

SOURCES_FILE = "sources.csv"
APACHE = "Apache-2.0"
CITATION_ONLY = "none named; use with citation"
NOT_FOR_COMMERCE = (NON_COMMERCIAL, CITATION_ONLY)
# "own" is for pictures that the one who trains has taken.
PERMISSIVE = (APACHE, "BSD-2-Clause", "BSD-3-Clause", "MIT", "CC0-1.0", "CC-BY-4.0", "own")


@dataclass(frozen=True)
class Input:
    """Something that went into a model: pictures, labels or weights."""

    name: str
    licence: str | None  # None if it is not known


ELPV = Input("ELPV", NON_COMMERCIAL)
SCDD = Input("SCDD", CITATION_ONLY)
LOAD_SERIES = Input("The load series of the University of Central Florida", "BSD-3-Clause")
SIMULATOR = Input("edge-el's simulator", APACHE)
_PUBLIC_SETS = {"elpv": ELPV, "scdd": SCDD}


def inputs_of_set(data: str) -> list[Input]:
    """From the sources.csv in the set's folder, with the columns name and licence."""
    if known := _PUBLIC_SETS.get(set_name(data).lower()):
        return [known]
    folder = Path(data) if Path(data).is_dir() else Path(data).parent
    table = next((path for path in folder.glob("*") if path.name.lower() == SOURCES_FILE), None)
    if table is None:
        return [Input(set_name(data), None)]
    spelling = {name.casefold(): name for name in (*PERMISSIVE, *NOT_FOR_COMMERCE)}
    inputs = [
        Input(row["name"], spelling.get(row["licence"].casefold(), row["licence"] or None))
        for row in read_table(table, [("name", "source"), ("licence", "license")])
    ]
    return inputs or [Input(set_name(data), None)]
