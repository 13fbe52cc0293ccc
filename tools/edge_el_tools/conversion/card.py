"""The model card of a cell classifier, written from its manifest."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from edge_el.inference.bundle import Bundle, write_bundle
from edge_el.kinds import MAP_KINDS

# What a set's makers ask of those who use it, by the set's name.
_TERMS = {
    "elpv": """\
Trained on ELPV (Buerhop-Lutz, Deitsch et al., ZAE Bayern), split `{split}`. The images are
CC BY-NC-SA 4.0, so these weights carry that licence: **no commercial use**. For a commercial line,
use the model `open`. A cell counts as defective from a labelled probability of 0.5.
""",
    "scdd": """\
Trained on the images and masks of SCDD (Pratt, Mattheus and Klein, Systems and Soft Computing
5:200048, 2023), as extended by Hanifi et al. (arXiv:2511.09604). Its authors invite use with
citation but name no licence, so these weights are for **non-commercial use** only.
""",
    "load-series": """\
Trained on modules 691 and 404 (rows A to C) of the University of Central Florida's load series,
with masks worked out from the pictures before and after. Its repository carries the standard
BSD-3-Clause text, which neither names nor excludes the pictures.
""",
    "real-cells": "Trained on the public frames below, whose cells are model-labelled.\n",
    "simulated-cells": "Trained on simulated cells, some with the grain of real wafers.\n",
}
_TESTS = """\
The AUC of the network alone, on modules that it has never seen. The noise and the small cells are
simulated. `load-series` is module 699 just after every other cell was struck; its rig and cell type
were trained on. ELPV's images and labels are by Buerhop-Lutz, Deitsch et al. (ZAE Bayern), and
SCDD's by Pratt, Mattheus and Klein, as extended by Hanifi et al.
"""
_MAPS = f"The same pass maps these kinds: {', '.join(MAP_KINDS)}.\n"
_LICENCES = {
    True: "Licence: {licence}. **Commercial use is allowed.** It was made from these inputs alone:",
    False: "Licence: {licence}. **Not for commercial use.** It was made from:",
    None: "Its licence follows from those of its inputs:",
}
_LIMITS = """\
It sees one cell at a time, at its own brightness, so it does not find a cell that is evenly dim.
Its figures hold for cells like those it was measured on: measure it on yours with
`edge-el-tools evaluate` before relying on it.
"""


def model_card(name: str, settings: Mapping[str, Any], about: Mapping[str, Any]) -> str:
    architecture = about.get("training", {}).get("architecture", "network")
    limits = settings.get("decision") or settings
    parts = [
        f"# {name}\n",
        f"An int8 {architecture} that gives the probability of a defect in one EL image of a solar "
        f"cell.\nIts input is `{settings['input_form']}` at {settings['size']} px. A cell is "
        f"called defective from {limits['threshold']},\nand fails its module above "
        f"{limits.get('reject_score', limits['threshold'])}. Both were chosen on the val cells.\n"
        + _MAPS
        * (settings.get("outputs") == "maps"),
    ]
    for data in (str(about.get("data")), *about.get("more_data", ())):
        terms = _TERMS.get(data.lower())
        parts.append(terms.format(**about) if terms else f"Calibrated and checked on `{data}`.\n")
    if "inputs" in about:
        parts.append(_LICENCES[about.get("commercial_use")].format(**about) + "\n")
        inputs = [(one["name"], one["licence"] or "not recorded") for one in about["inputs"]]
        parts.append(_table(("Input", "Licence"), inputs))
    parts += ["## Figures\n", *_figures(about), _LIMITS]
    return "\n".join([*parts, *(_origin(name, about["build"]) if "build" in about else ())])


def _figures(about: Mapping[str, Any]) -> Iterator[str]:
    if tests := about.get("tests"):
        yield _TESTS
        changes = next(iter(tests.values()))["auc"]
        yield _table(
            ("Test cells", *changes),
            [
                (f"{name} ({one['cells']})", *(f"{auc:.3f}" for auc in one["auc"].values()))
                for name, one in tests.items()
            ],
        )
    rows = [
        (f"{side}{of} ({one['cells']})", file, f"{found['accuracy']:.1%}", f"{found['auc']:.3f}")
        for side, figures in about.get("figures", {}).items()
        for of, one in [("", figures), *((f", {n}", f) for n, f in figures.get("more", {}).items())]
        for file, found in (one.get("files") or {"int8": one["kinds"]["all"]}).items()
    ]
    yield _table(("Cells", "File", "Accuracy", "AUC"), rows)


def _origin(name: str, build: Mapping[str, Any]) -> Iterator[str]:
    steps = ", ".join(f"{step} at {' and '.join(at)}" for step, at in build["commits"].items())
    yield "## How it was made\n"
    yield (
        f"By `edge-el-tools build {name}`, with the seed {build['file']['training']['seed']}.\n"
        f"Commits: {steps}. The manifest holds the whole build file.\n"
    )
    yield _table(("Input", "SHA-256"), [(one, f"`{sha}`") for one, sha in build["inputs"].items()])


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |\n" for row in (headings, *rows)]
    return "".join([lines[0], "|---" * len(headings) + "|\n", *lines[1:]])


def with_about(bundle: Bundle, **changes: Any) -> Bundle:
    """Rewrite the manifest's `about` and the card. The checksum stays, as they decide nothing."""
    about = {**bundle.about, **changes}
    files = {name: bundle.read(name) for name in bundle.files}
    card = model_card(bundle.folder.resolve().name, bundle.settings, about)
    return write_bundle(
        bundle.folder, bundle.task, files, bundle.settings, about, card, bundle.format
    )


def rounded_figures(figures: Any) -> Any:
    """Four decimals, and null for what could not be measured, as JSON has no NaN."""
    if isinstance(figures, Mapping):
        return {key: rounded_figures(value) for key, value in figures.items()}
    if isinstance(figures, tuple):
        return [rounded_figures(value) for value in figures]
    if isinstance(figures, float):
        return round(figures, 4) if math.isfinite(figures) else None
    return figures
