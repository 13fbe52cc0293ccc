"""Write a release's folder by running that release's code on simulated input.

    PYTHONPATH=tests/support python tests/promises/record.py COMMIT [STEP...]

Run it once for a new release, after adding its commit to `released.RELEASES`. It needs the `dev`
extra and git's history.
"""

import argparse
import contextlib
import json
import shutil
import sys
import tempfile
import time
from pathlib import Path

import edge_el_tools.cli
import numpy as np
import observe
import simulated_input as simulated
import station_rig as rig
import stations
import web_calls
from released import (
    BUNDLE,
    FIRST,
    HERE,
    PICTURES,
    RELEASES,
    SECOND,
    extract_release,
    key_types,
    run_with_release,
    since,
)

import edge_el.cli
from edge_el import ConfigError, Inspector, read_frame
from edge_el.config import Config

CODE = Path(edge_el.__file__).parents[1]
SINGLE_CELLS = {"sound-cell.png": None, "cracked-cell.png": "crack", "dark-cell.png": "dark area"}
# With every section, and with what the other keys depend on.
BASE_CONFIG = {
    "serial": {"port": "/dev/ttyUSB0"},
    "mqtt": {"cert_file": "station.pem"},
    "gpio": {"pass_line": 17, "trigger_line": 23},
    "modbus": {},
    "electrical": {"model": "estimator"},
    "scanner": {"device": "/dev/ttyACM0"},
    "tiles": {"grid": "1x2"},
    "status": {"tls_certificate": "station.pem"},
    "cell_mm": [182, 91],
}
CAMERAS = {
    "folder": {"path": "incoming"},
    "genicam": {"producer": "vendor.cti"},
    "pylon": {},
    "picamera2": {"exposure_ms": 100, "width": 640, "height": 480},
    "v4l2": {},
    "gstreamer": {"pipeline": "videotestsrc ! appsink"},
    "video": {"path": "parts.avi"},
}
# The forms that a schema does not list.
SHORT_FORMS = {
    "layout": ["6x10", "6 X 10", [6, 10]],
    "trigger": ["serial"],
    "model": ["lite0"],
    "gpio.chip": ["gpiochip4", 4],
    "recipe.thermal_fail": [["Cell", "Diode"]],
    "recipe.grades": [{"A": {"cell": {"max_cracks": 0}}, "B": {"module": {"max_cracks": 3}}}],
    "cell_mm": [[182, 91]],
    "tiles": ["2x3"],
    "tiles.grid": ["2x3", [2, 3]],
    "cameras": [[{"kind": "folder", "path": "left"}, {"kind": "folder", "path": "right"}]],
    "review.shifts": [{"day": "06:00", "night": "18:15"}],
    "products": [
        {"m60": {"layout": "6x10", "cell_mm": [156, 156], "part_ids": "M60-*"}},
        {
            "m60": {
                "part_ids": ["A?", "B*"],
                "model": {"name": "open"},
                "imaging": {"max_blur": 0.05},
            }
        },
        {"m60": {"recipe": {"cell": {"max_cracks": 1}}, "wiring": {"bypass_diodes": 3}}},
    ],
}
SAMPLES = {
    "null": [None],
    "boolean": [True, False],
    "integer": [0, 2, 640, 9600],
    "number": [0, 0.05, 0.25, 0.9, 30],
    "string": ["text"],
    "object": [{"Width": 640}],
}
FLAG_SAMPLES = {"--since": "2026-03-01T06:00", "--until": "2026-03-01", "--board": "9x6"}
FLAG_SAMPLES |= {"--false-reject": "2%", "--layout": "6x10", "--side": "100", "--credit": "Lab"}
FLAG_SAMPLES |= {"--tiles": "2x3"}


def save(out, name, value):
    """One line for each entry of the second level, which keeps the files small and readable."""

    def text(part, depth):
        if depth == 2 or not isinstance(part, dict) or not part:
            return json.dumps(part)
        lines = [f"{json.dumps(key)}: {text(inner, depth + 1)}" for key, inner in part.items()]
        return "{\n" + ",\n".join(" " * (depth + 1) + line for line in lines) + "}"

    (out / f"{name}.json").write_text(text(value, 0) + "\n")


def succeed(*words):
    status, output = observe.run(*words)
    assert status == 0, (words, output)
    return output


def record_input(out):
    for name, fault in SINGLE_CELLS.items():
        simulated.write(PICTURES / name, simulated.cell(5, fault=fault))
    faults = {(0, 1): "crack", (1, 2): "dead", (2, 0): "dark area"}
    simulated.write(PICTURES / "sound-module.png", simulated.module({}))
    simulated.write(PICTURES / "faulty-module.png", simulated.module(faults))
    simulated.write(PICTURES / "black.png", np.zeros((96, 96), np.uint8))
    simulated.write(PICTURES / "thermal.png", simulated.thermal_crop(hot=True))
    for number, photocurrent in ((1, 8.0), (2, 7.9)):
        (out / f"curve-{number}.csv").write_text(simulated.curve_text(photocurrent))


def record_judged_cells(out):
    if out.name == FIRST:
        sys.path.insert(0, str(CODE / "tests"))
        from small_models import save_small_model, write_class_folders

        model, cells = save_small_model("small.onnx"), write_class_folders(Path("simulated-cells"))
        options = ["--data", cells, "--input-form", "grey", "--out", BUNDLE]
        succeed("edge-el-tools", "convert", model, *options)
    # A bundle with maps is too large to commit. A copy of a shipped one stands for a user's own.
    bundle = BUNDLE if out.name == FIRST else CODE / "models" / "lite0"
    judged = {
        name: observe.judged_cells({"model": {"name": str(bundle), "backend": name}}, *SINGLE_CELLS)
        for name in ("onnx", "litert")
    }
    return {"bundle": judged, "taught": record_taught_files(out)}


def record_taught_files(out):
    for seed in range(32):
        simulated.write(Path("good", f"{seed}.png"), simulated.cell(seed))
    lessons = {"b0": [], "lite0": []}
    if out.name != FIRST:
        for seed in range(8):
            simulated.write(
                Path("bad", f"{seed}.png"), simulated.cell(100 + seed, fault="bright spot")
            )
        simulated.write(out / "spotted-cell.png", simulated.cell(5, fault="bright spot"))
        lessons |= {"open": [], "b0+bad": ["--bad", "bad"]}
    judged = {}
    for lesson, options in lessons.items():
        name, taught = lesson.partition("+")[0], out / f"taught-{lesson}.json"
        taught.unlink(missing_ok=True)
        options = [*options, *["--keep-failed"] * (out.name != FIRST)]
        succeed("edge-el", "teach", "good", "--cell", "--model", name, "--out", taught, *options)
        assert json.loads(taught.read_text())["format"] == (2 if "--bad" in options else 1)
        config = {"model": {"name": name, "taught": str(taught)}}
        judged[lesson] = observe.judged_cells(config, *SINGLE_CELLS, *out.glob("*-cell.png"))
    return judged


def record_calibration(out):
    even = np.ones((simulated.CAMERA_SIDE,) * 2)
    for seed in range(8):
        lights = {"dark": 0 * even, "flat": 150 * even, "lens": simulated.chessboard(seed - 4)}
        for kind, light in lights.items():
            # Dead pixels would hide the corners of so small a chessboard.
            frame = simulated.through_poor_camera(light, seed, dead_pixels=kind != "lens")
            simulated.write(Path(kind, f"{seed}.png"), frame)
    file = out / "calibration.npz"
    frames = ["--dark", "dark", "--flat", "flat", "--lens", "lens", "--board", "7x7"]
    succeed("edge-el", "calibrate", *frames, "--out", file)
    cell = simulated.cell(1000, simulated.CAMERA_SIDE)
    simulated.write(PICTURES / "uncorrected-cell.png", simulated.through_poor_camera(cell, 9))
    inspector = Inspector({"imaging": {"calibration": str(file)}}, model=BUNDLE)
    corrected = inspector._corrector.correct(read_frame(PICTURES / "uncorrected-cell.png"))
    simulated.write(PICTURES / "corrected-cell.png", np.uint16(corrected.pixels.round().clip(0)))


def record_rig(out):
    """Each camera has a bad pixel of its own. Dark frames and flats would make the file large."""
    tiles = simulated.write_tiles(
        Path("good-part"), read_frame(PICTURES / "sound-module.png").pixels
    )
    cameras = ["left.npz", "right.npz"]
    for number, name in enumerate(cameras, 1):
        np.savez(name, edge_el_calibration=1, shape=(352, 260), bad_pixels=[(50 * number, 70)])
    file = out / "rig.npz"
    succeed("edge-el", "calibrate", tiles, "--tiles", "1x2", "--cameras", *cameras, "--out", file)
    (result,) = observe.inspect_tiles(Path.cwd(), imaging={"calibration": str(file)})
    return observe.joined_cells(result)


@contextlib.contextmanager
def surroundings(name):
    """What the fixtures give to the tests: `make_station`, a broker, a subscriber and a PLC."""
    with contextlib.ExitStack() as stack:

        def owned(thing):
            return stack.enter_context(contextlib.closing(thing))

        def make_station(**keys):
            return owned(rig.StationProcess(Path(name, "station").absolute(), **keys))

        broker = owned(rig.Broker(Path(name, "broker").absolute())).start()
        subscriber, plc = (
            owned(rig.Subscriber(broker)),
            owned(rig.Plc(Path(name, "tty").absolute())),
        )
        yield make_station, broker, subscriber, plc


def record_journal(out):
    has_reviews = out.name != FIRST
    with surroundings("journal") as (make_station, broker, subscriber, _):
        # A shipped model, since the journal would keep a bundle's path.
        keys = stations.journal_keys(out.name) | {"model": "lite0", "mqtt": broker.section}
        # It keeps the path of each picture too, which this way names no temporary folder.
        camera = {"kind": "folder", "path": "/proc/self/cwd/incoming", "settle_s": 0}
        station = make_station(camera=camera, **keys).start()
        for count, name in enumerate(stations.JOURNAL_PARTS, 1):
            stations.drop_journal_part(station, name)
            station.wait_for(count)
            if count == stations.SENT_PARTS:
                subscriber.wait_for(count)
                rig.until(lambda: station.health()["mqtt_backlog"] == 0)
                broker.close()
                rig.until(lambda: station.problem("mqtt"))
        time.sleep(1)  # frames are kept in the background
        token = has_reviews and web_calls.add_accounts_and_reviews(station)
        station.stop()
        shutil.rmtree(out / "state", ignore_errors=True)
        shutil.copytree(station.state, out / "state", ignore=shutil.ignore_patterns("*lock*"))
        results = map(json.loads, observe.export(station, "--json").splitlines())
        journal = {
            "results": {result["part_id"]: result for result in results},
            "csv": observe.export(station, "--csv"),
            "recipes": json.loads(observe.export(station, "--recipes")),
        }
        if has_reviews:
            journal["token"] = token
            save(out, "web-answers", web_calls.answers(station.start(), token))
        return journal


def record_drift(out):
    """Apart from the journal, which 30 parts would make large."""
    with surroundings("drift") as (make_station, *_):
        station = make_station(model=stations.SMALL_MODEL).start()
        stations.show_cells_until(station, 1, lambda: station.health()["drift"], most=200)
        shutil.copy(station.state / "drift.v1.json", out)


def record_regrade(out):
    succeed("edge-el-tools", "regrade", *observe.regrade_options(out / "state", Path.cwd()))
    shutil.copy("regrade.progress.sqlite", out)
    return {"columns": Path("regrade.csv").read_text().splitlines()[0].split(",")}


def record_station(_):
    with surroundings("reports") as (make_station, broker, subscriber, plc):
        station = stations.three_parts_on_serial(make_station, plc, broker, subscriber)
        return observe.station_reports(station, subscriber)


def record_json_keys(out):
    outputs = observe.json_outputs(out.name).items()
    return {name: key_types(output(Path.cwd())) for name, output in outputs}


def record_commands(_):
    """For each command, its defaults, and command lines that use every flag and every choice."""
    commands = [f"edge-el {name}" for name in edge_el.cli._COMMANDS]
    commands += [f"edge-el-tools {name}" for name in edge_el_tools.cli._COMMANDS]
    found = {}
    for command in commands:
        parser = observe.parser_of(command)
        actions = [action for action in parser._actions if action.dest != "help"]
        needed = [action for action in actions if action.required]
        rivals = [g._group_actions for g in parser._mutually_exclusive_groups if g.required]
        lines = {}
        for action in [None, *actions]:
            chosen = {*needed, action, *(group[0] for group in rivals if action not in group)}
            for use in uses_of(action) if action else [""]:
                words = [
                    use if one is action else uses_of(one)[0] for one in actions if one in chosen
                ]
                lines[" ".join(words)] = parser.parse_args(" ".join(words).split())
        found[command] = {"defaults": observe.flag_defaults(parser), "lines": list(lines)}
    return found


def uses_of(action):
    flag = "".join(action.option_strings[:1])
    if action.nargs == 0:
        return [flag]
    counts = {"+": (1, 2), "*": (1, 2), 2: (2,)}.get(action.nargs, (1,))
    values = action.choices or [FLAG_SAMPLES.get(flag, "1")]
    return [" ".join([flag, *[str(v)] * count]).strip() for v in values for count in counts]


def record_config(_):
    """The defaults, and for each key some values that it accepts, with what each then means."""
    schema, folder = Config.model_json_schema(), Path.cwd()

    def alternatives(node):
        if "$ref" in node:
            return [schema["$defs"][node["$ref"].split("/")[-1]]]
        inner = node.get("anyOf", node.get("oneOf"))
        return [one for each in inner for one in alternatives(each)] if inner else [node]

    def samples(section, prefix):
        for name, node in section["properties"].items():
            values = list(SHORT_FORMS.get(prefix + name, []))
            for form in alternatives(node):
                if "properties" in form and name != "camera":
                    yield from samples(form, f"{prefix}{name}.")
                elif "properties" not in form:
                    listed = form.get("enum", [form["const"]] if "const" in form else None)
                    values += listed or SAMPLES.get(form.get("type"), [])
            if values:
                yield prefix + name, values

    def accepted(base, keys):
        found = {"base": base, "defaults": observe.loaded_config(base, folder)}
        for key, values in keys:
            for value in values:
                with contextlib.suppress(ConfigError):
                    settings = observe.loaded_config(observe.with_key(base, key, value), folder)
                    found.setdefault(key, []).append([value, observe.value_at(settings, key)])
            assert key in found or values == [None], key
        return found

    base = BASE_CONFIG
    if "tiles" not in schema["properties"]:  # the first release
        base = {key: base[key] for key in ("serial", "mqtt", "gpio", "modbus", "electrical")}
    groups = {"no camera": accepted(base, samples(schema, ""))}
    for camera in alternatives(schema["properties"]["camera"])[:-1]:
        kind = camera["properties"]["kind"]["const"]
        base = {"camera": {"kind": kind, **CAMERAS[kind]}}
        groups[f"{kind} camera"] = accepted(base, samples(camera, "camera."))
    return groups


# In order, each with the releases that take it. What a step returns is saved under its name.
STEPS = {
    "input": (record_input, [FIRST]),
    "judged-cells": (record_judged_cells, RELEASES),
    "calibration": (record_calibration, [FIRST]),
    "rig": (record_rig, since(SECOND)),
    "commands": (record_commands, RELEASES),
    "config-keys": (record_config, RELEASES),
    "python-names": (lambda _: observe.python_names(), RELEASES),
    "json-keys": (record_json_keys, RELEASES),
    "curve-figures": (lambda _: observe.curve_figures(Path.cwd()), [FIRST]),
    "journal": (record_journal, RELEASES),
    "drift": (record_drift, since(SECOND)),
    "regrade": (record_regrade, since(SECOND)),
    "station-reports": (record_station, RELEASES),
}


def record(release, steps):
    (out := HERE / release).mkdir(exist_ok=True)
    for name in steps or STEPS:
        step, releases = STEPS[name]
        if release in releases and (found := step(out)):
            save(out, name, found)


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("release", choices=RELEASES)
    options.add_argument("steps", nargs="*", help=f"default: all of {', '.join(STEPS)}")
    options.add_argument("--code", type=Path, help=argparse.SUPPRESS)
    args = options.parse_args()
    if args.code:
        assert args.code.resolve() == CODE.resolve(), "this is not the release's code"
        record(args.release, args.steps)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            code = extract_release(args.release, Path(scratch, "release"))
            run_with_release(code, "record.py", *sys.argv[1:], "--code", code, cwd=scratch)
