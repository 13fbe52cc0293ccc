"""The model card of a cell classifier, written from its manifest."""

from __future__ import annotations

import math
from collections.abc import Mapping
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
}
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
    training = about.get("training", {})
    architecture = training.get("architecture", "network")
    maps = settings.get("outputs") == "maps"
    parts = [
        f"# {name}\n",
        f"An int8 {architecture} that gives the probability of a defect in one EL image of a solar "
        f"cell.\nIts input is `{settings['input_form']}` at {settings['size']} px. A cell is "
        f"called defective from {settings['threshold']},\nand fails its module above "
        f"{settings['reject_score']}. Both were chosen on the val cells.\n" + _MAPS * maps,
    ]
    for data in (str(about.get("data")), *about.get("more_data", ())):
        terms = _TERMS.get(data.lower())
        parts.append(terms.format(**about) if terms else f"Calibrated and checked on `{data}`.\n")
    if "inputs" in about:
        parts += [_LICENCES[about.get("commercial_use")].format(**about) + "\n", _inputs(about)]
    rows = [
        f"| {side}{of} ({one['cells']}) | {file} | {found['accuracy']:.1%} | {found['auc']:.3f} |\n"
        for side, figures in about.get("figures", {}).items()
        for of, one in [("", figures), *((f", {n}", f) for n, f in figures.get("more", {}).items())]
        for file, found in (one.get("files") or {"int8": one["kinds"]["all"]}).items()
    ]
    parts.append("| Cells | File | Accuracy | AUC |\n|---|---|---|---|\n" + "".join(rows))
    return "\n".join([*parts, _LIMITS])


def with_about(bundle: Bundle, **changes: Any) -> Bundle:
    """Rewrite the manifest's `about` and the card. The checksum stays, as they decide nothing."""
    about = {**bundle.about, **changes}
    files = {name: bundle.read(name) for name in bundle.files}
    card = model_card(bundle.folder.resolve().name, bundle.settings, about)
    return write_bundle(
        bundle.folder, bundle.task, files, bundle.settings, about, card, bundle.format
    )


def _inputs(about: Mapping[str, Any]) -> str:
    rows = (f"| {one['name']} | {one['licence'] or 'not recorded'} |\n" for one in about["inputs"])
    return "| Input | Licence |\n|---|---|\n" + "".join(rows)


def rounded_figures(figures: Any) -> Any:
    """Four decimals, and null for what could not be measured, as JSON has no NaN."""
    if isinstance(figures, Mapping):
        return {key: rounded_figures(value) for key, value in figures.items()}
    if isinstance(figures, tuple):
        return [rounded_figures(value) for value in figures]
    if isinstance(figures, float):
        return round(figures, 4) if math.isfinite(figures) else None
    return figures
