"""What a user's program can see of edge-el, as JSON values.

`record.py` calls these functions with a release's code and the tests call them with today's, so
each may use only what the releases that record it have.
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re
import shutil
from unittest import mock

import simulated_input
import yaml
from released import BUNDLE, FIRST, INPUT, PICTURES, SECOND, key_types, since
from station_rig import BY_DARK_AREA
from stations import GRADED_PRODUCT

import edge_el
from edge_el.config import load_config

_PACKAGES = {"edge-el": "edge_el.cli", "edge-el-tools": "edge_el_tools.cli"}


def run(*words):
    """The exit status and the standard output of a command line."""
    main = importlib.import_module(_PACKAGES[words[0]]).main
    with contextlib.redirect_stdout(io.StringIO()) as output:
        try:
            status = main([str(word) for word in words[1:]])
        except SystemExit as stop:
            status = stop.code
    return status, output.getvalue()


def json_lines(*words):
    lines = run(*words, "--json")[1].splitlines()
    assert lines, f"{words} printed nothing"
    return [json.loads(line) for line in lines]


def parser_of(command):
    """The parser that a command such as "edge-el-tools train thermal" would use."""
    with mock.patch.object(
        argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit
    ) as parse:
        run(*command.split())
    parser = parse.call_args.args[0]
    assert parser.prog == command, f"there is no command {command}"
    return parser


def flag_defaults(parser):
    return {
        flag: plain(action.default)
        for action in parser._actions
        for flag in action.option_strings
        if action.default not in (None, argparse.SUPPRESS)
    }


def loaded_config(keys, folder):
    """Every setting that results from a file with these keys."""
    (folder / "station.yaml").write_text(yaml.safe_dump(keys))
    settings = load_config(folder / "station.yaml").model_dump(mode="json")
    return json.loads(json.dumps(settings).replace(str(folder), "FOLDER"))


def with_key(keys, dotted, value):
    first, _, rest = dotted.partition(".")
    return keys | {first: with_key(keys.get(first, {}), rest, value) if rest else value}


def value_at(settings, dotted):
    for key in dotted.split("."):
        settings = settings[key]
    return settings


def python_names():
    """The parameters of each public function, class and method, and the attributes of results."""
    from edge_el import layout

    names = {}
    for package in (edge_el, layout):
        for name in package.__all__:
            names[f"{package.__name__}.{name}"] = _described(getattr(package, name))
    inspector = edge_el.Inspector(model=BUNDLE)
    frame = edge_el.read_frame(PICTURES / "faulty-module.png")
    (result,) = inspector.inspect(frame)
    (thermal,) = edge_el.Inspector({"mode": "thermal"}).inspect(simulated_input.thermal_crop(True))
    cell = next(cell for cell in result.cells if cell.defects and cell.busbars)
    instances = {
        "inspector": inspector,
        "frame": frame,
        "result": result,
        "result.layout": result.layout,
        "result.thermal": thermal.thermal,
        "cell": cell,
        "defect": cell.defects[0],
        "busbar": cell.busbars[0],
        "grid": layout.find_grids(frame.pixels)[0],
    }
    for name, instance in instances.items():
        names[name] = {key: True for key in dir(instance) if not key.startswith("_")}
    return names


def _described(thing):
    if inspect.isfunction(thing):
        return {"parameters": _parameters(thing)}
    if not inspect.isclass(thing):
        return {}
    if issubclass(thing, Exception):
        return {"is a": {base.__name__: True for base in thing.__mro__}}
    methods = inspect.getmembers(thing, inspect.isfunction)
    return {
        "parameters": _parameters(thing),
        "is a dataclass": dataclasses.is_dataclass(thing),
        **{name: _described(method) for name, method in methods if not name.startswith("_")},
    }


def _parameters(function):
    described = {"required": []}
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        entry = described[parameter.name] = {}
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            entry["position"] = position
        if parameter.default is not parameter.empty:
            entry["default"] = repr(parameter.default)
        elif parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            described["required"].append(parameter.name)
    return described


def dark_area_config(folder, **keys):
    """A file in which the small bundle runs, and dark areas alone decide."""
    keys = {"model": {"name": str(BUNDLE)}, "recipe": BY_DARK_AREA, **keys}
    (folder / "inspect.yaml").write_text(yaml.safe_dump(keys))
    return folder / "inspect.yaml"


def _inspect(folder):
    names = ("sound-module.png", "faulty-module.png", "black.png")
    config = dark_area_config(folder)
    return json_lines("edge-el", "inspect", *(PICTURES / n for n in names), "--config", config)


def _inspect_thermal(folder):
    config = dark_area_config(folder, mode="thermal")
    return json_lines("edge-el", "inspect", PICTURES / "thermal.png", "--config", config)


def _thermal(folder):
    return json_lines("edge-el", "thermal", PICTURES / "thermal.png", PICTURES / "black.png")


def _iv(folder):
    curves = [INPUT / "curve-1.csv", INPUT / "curve-2.csv", folder / "absent.csv"]
    return json_lines("edge-el", "iv", *curves)


def _bench(folder):
    return json_lines("edge-el", "bench", "--scene", "ingaas", "--runs", 1, "--model", BUNDLE)


def _evaluate(folder):
    cells = simulated_input.write_labelled_cells(folder / "cells", 3)
    return json_lines("edge-el-tools", "evaluate", BUNDLE, "--data", cells)


def _evaluate_layout(folder):
    return json_lines("edge-el-tools", "evaluate", "layout", "--count", 4)


def _evaluate_thermal(folder):
    crops = simulated_input.write_labelled_crops(folder / "crops")
    return json_lines("edge-el-tools", "evaluate", "thermal", "--data", crops)


def _tune(folder):
    sound, cracked = (simulated_input.cell(0, 200, fault) for fault in (None, "crack"))
    simulated_input.write(folder / "images" / "cell.png", cracked)
    simulated_input.write(folder / "masks" / "cell.png", (sound - 30.0 > cracked) * 255.0)
    return json_lines("edge-el-tools", "tune", folder / "images", folder / "masks", "--cell")


def _resistance(folder):
    high = PICTURES / "sound-module.png"
    simulated_input.write(folder / "low.png", simulated_input.module({}) // 2)
    readings = ["--currents", 9, 0.9, "--voltages", 8, 7, "--exposures", 1, 5]
    return json_lines("edge-el", "resistance", high, folder / "low.png", *readings)


def inspect_tiles(folder, **keys):
    frame = edge_el.read_frame(PICTURES / "faulty-module.png").pixels
    tiles, config = (
        simulated_input.write_tiles(folder / "part", frame),
        dark_area_config(folder, **keys),
    )
    return json_lines("edge-el", "inspect", tiles, "--tiles", "1x2", "--config", config)


def _inspect_product(folder):
    config = dark_area_config(folder, **GRADED_PRODUCT, cell_mm=[156, 156])
    pictures = (PICTURES / "sound-module.png", PICTURES / "faulty-module.png")
    return json_lines("edge-el", "inspect", *pictures, "--product", "m12", "--config", config)


# Each takes an empty folder, and returns the documents that a command prints with --json. They
# stand under the release that brought them.
_JSON_OUTPUTS = {
    FIRST: {
        "inspect": _inspect,
        "inspect in thermal mode": _inspect_thermal,
        "thermal": _thermal,
        "iv": _iv,
        "bench": _bench,
        "evaluate": _evaluate,
        "evaluate layout": _evaluate_layout,
        "evaluate thermal": _evaluate_thermal,
        "tune": _tune,
    },
    SECOND: {
        "inspect a product": _inspect_product,
        "inspect tiles": inspect_tiles,
        "resistance": _resistance,
    },
}


def json_outputs(release):
    earlier = (outputs for first, outputs in _JSON_OUTPUTS.items() if release in since(first))
    return {name: output for outputs in earlier for name, output in outputs.items()}


def curve_figures(folder):
    keys = ("isc_a", "voc_v", "pmp_w", "vmp_v", "imp_a", "fill_factor", "slope_s", "rs_slope_ohm")
    return {key: _iv(folder)[0][key] for key in (*keys, "rs_fit_ohm", "rsh_fit_ohm")}


def judged_cells(config, *names):
    """What the model, with its taught file, makes of these single cells."""
    inspector = edge_el.Inspector(config, layout="cell")
    results = [inspector.inspect(edge_el.read_frame(PICTURES / name))[0] for name in names]
    return [cell_summary(result.to_dict()) for result in results]


def cell_summary(result):
    (cell,) = result["cells"]
    return {
        "verdict": result["verdict"],
        "score": cell["score"],
        "defective": cell["defective"],
        "novelty": cell["measures"].get("novelty"),
    }


def joined_cells(result):
    """Where the cells of joined tiles lie, and how bright they are."""
    return {
        cell["name"]: {"corners": cell["corners"], "brightness": cell["measures"]["brightness"]}
        for cell in result["cells"]
    }


def export(station, *options):
    """What `results` prints, without the place of the station's folder."""
    status, output = run("edge-el", "results", "--config", station.config, *options)
    assert status == 0
    return output.replace(str(station.folder), "FOLDER")


def regrade_options(state, folder):
    """For a regrade of a copy of this state_dir, in which every part fails."""
    archive = shutil.copytree(state, folder / "archive")
    config = dark_area_config(folder, layout="3x4", recipe={"cell": {"max_score": 0}})
    return [archive, "--config", config, "--workers", 1, "--out", folder / "regrade.csv"]


def station_reports(station, subscriber):
    """The keys and names in all that a running station reports, once it has judged parts."""
    metrics = station.request("/metrics")[1]
    series = {}
    for name, labels in re.findall(r"^(\w+)\{(.*)\} \S+$", metrics, re.MULTILINE):
        series.setdefault(name, {}).update(dict.fromkeys(labels.split(","), True))
    return {
        "mqtt result": key_types(subscriber.results()),
        "mqtt health": key_types(map(json.loads, subscriber.payloads("health")[-1:])),
        "/health": key_types([station.health()]),
        "/metrics labels": series,
        "/metrics types": dict(re.findall(r"^# TYPE (\w+) (\w+)$", metrics, re.MULTILINE)),
    }


def plain(value):
    return json.loads(json.dumps(value, default=str))
