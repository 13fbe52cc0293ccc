"""edge-el-tools evaluate"""

from __future__ import annotations

import argparse
import json
from pathlib import Path

from edge_el.errors import ConfigError
from edge_el.files.shipped import DEFAULT_MODEL
from edge_el.files.text import printable
from edge_el.inference.cell_model import CellModel
from edge_el_tools.conversion.card import rounded_figures
from edge_el_tools.data.cell_source import CellPixels, add_source_arguments, cell_source, side_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "model",
        nargs="?",
        default=DEFAULT_MODEL,
        metavar="NAME|PATH",
        help="a bundle (default: b0)",
    )
    add_source_arguments(parser)
    add("--on", choices=("test", "val", "all"), default="test", help="the cells (default: test)")
    add("--backend", choices=("auto", "onnx", "litert"), default="auto", help="the engine")
    add("--robustness", action="store_true", help="add simulated cameras, cuts and whole frames")
    add("--teach", action="store_true", help="add what edge-el teach gains")
    add("--parent", type=Path, metavar="MODEL", help="compare each file with this float model")
    add("--out", type=Path, metavar="DIR", help="draw the curves and the worst mistakes here")
    add("--json", action="store_true", help="print the figures as one JSON object")
    add("--record", action="store_true", help="keep the figures in the manifest and model card")


def run(args: argparse.Namespace) -> int:
    from edge_el_tools.evaluation.cells import evaluate  # slow to import
    from edge_el_tools.evaluation.cells.cell_figures import reject_score_of
    from edge_el_tools.evaluation.cells.summary import summary
    from edge_el_tools.evaluation.cells.teach_figures import bad_example_figures, teach_figures

    model = CellModel(args.model, args.backend)
    source = cell_source(args, model.bundle.about)
    if args.record and not source.record().items() <= model.bundle.about.items():
        raise ConfigError("--record keeps figures of the model's own data and split only")
    # With a lab left out, the sets that lack it have nothing to test on.
    sets = {
        n: c for n, c in source.load_sets().items() if any(args.on in ("all", x.split) for x in c)
    }
    first, *further = sets or [""]
    cells = side_of(sets.get(first, []), args.on)
    figures = evaluate.file_figures(model, args.parent, cells) if args.parent else {}
    outputs = model.run(CellPixels(cells))
    figures |= evaluate.plain_figures(model, args.backend, cells, outputs)
    for name in further:
        more = side_of(sets[name], args.on)
        measured = evaluate.plain_figures(model, args.backend, more, model.run(CellPixels(more)))
        figures.setdefault("more", {})[name] = measured
    if args.out:
        from edge_el_tools.evaluation.cells.pictures import draw_curves, draw_mistakes

        args.out.mkdir(parents=True, exist_ok=True)
        draw_curves(outputs.scores, cells, model.settings, args.out / "curves.png")
        draw_mistakes(outputs.scores, cells, model.settings.threshold, args.out / "mistakes.png")
    if args.robustness:
        figures |= evaluate.robustness_figures(model, args.backend, cells)
    if args.teach:
        figures["teach"] = teach_figures(model, cells, outputs)
        figures["teach_bad"] = bad_example_figures(cells, outputs)
    figures = rounded_figures(figures)
    if args.record:
        evaluate.record(model.bundle, args.on, figures)
    if args.json:
        measured = {"model": model.bundle.checksum, **source.record(), "on": args.on}
        print(json.dumps({"schema": 1, **measured, **figures}))
        return 0
    print(printable(f"{args.model} on {first}, split {source.split}, {args.on} cells"))
    print(
        f"{model.engine.description}; threshold {model.settings.threshold}, "
        f"reject score {reject_score_of(model.settings)}\n\n{summary(figures)}"
    )
    return 0
