"""The sets that a build file may name: where to get each, its hashes, and its labelled cells."""

from __future__ import annotations

import hashlib
import shutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from edge_el.demo.elpv import elpv_cells
from edge_el.errors import DataError
from edge_el_tools.building import load_series, scdd
from edge_el_tools.building.build_file import BuildFile
from edge_el_tools.training.open_data import LABELS, frames_of, write_open_data


@dataclass(frozen=True)
class Download:
    name: str
    where: str  # to get it
    files: Callable[[Path], list[Path]]


def _frames(source: str, where: str) -> Download:
    return Download(source, where, lambda data: [data / name for name in frames_of(source)])


_OPEN_FRAMES = (
    _frames("pvimage", "the example frames of github.com/cwru-sdle/pvimage"),
    _frames("pvinspect", "the example frame of github.com/ma0ho/pvinspect"),
    _frames("pvcracks", "DTU's cells in github.com/sandialabs/pvcracks"),
    Download("open_labels.csv", "it comes with edge-el", lambda _: [LABELS]),
)
_DOWNLOADS = {
    "simulated-cells": _OPEN_FRAMES,
    "real-cells": _OPEN_FRAMES,
    "load-series": (
        Download(
            "load-series",
            "the folder data/EL_DSLR_CMOS of github.com/ucf-photovoltaics/darts_fair_workflows",
            load_series.load_series_files,
        ),
    ),
    "scdd": (Download("scdd", "huggingface.co/datasets/snt-ubix/escdd", scdd.scdd_files),),
    "elpv": (
        Download("elpv", "pip install elpv-dataset", lambda _: [c.path for c in elpv_cells()]),
    ),
}


def input_hashes(sets: Iterable[str], data: Path) -> dict[str, str]:
    """For each download, the SHA-256 of its files' SHA-256s. Names all that are missing at once."""
    hashes, missing = {}, []
    for download in dict.fromkeys(one for name in sets for one in _DOWNLOADS[name]):
        files = download.files(data)
        if lacking := [path for path in files if not path.is_file()]:
            more = f" and {len(lacking) - 1} more" * (len(lacking) > 1)
            missing.append(f"{lacking[0]}{more}: get {download.where}")
        else:
            each = b"".join(hashlib.sha256(path.read_bytes()).digest() for path in files)
            hashes[download.name] = hashlib.sha256(each).hexdigest()
    if missing:
        raise DataError("\n  ".join(["these inputs are missing:", *missing]))
    return hashes


def prepared(name: str, build: BuildFile, data: Path, folder: Path) -> str:
    """The set as `--data` would name it. It is written into `folder`, unless it is there."""
    if name == "elpv":
        return name
    if name == "scdd" and (table := scdd.prepared_table(data)):
        return str(table.parent.resolve())
    if not (folder / name / "cells.csv").is_file():
        print(f"Preparing {name}", flush=True)
        shutil.rmtree(folder / name, ignore_errors=True)  # it was cut short
        if name == "scdd":
            scdd.write_scdd(data, folder / name)
        elif name == "load-series":
            load_series.write_load_series(data, folder / name)
        else:
            write_open_data(data, folder, build.simulated_cells, build.training.seed)
    return str((folder / name).resolve())
