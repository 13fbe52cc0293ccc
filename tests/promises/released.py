"""The releases' code, what each recorded, and the comparison that allows only additions."""

import io
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from real_data import skip_or_fail

RELEASES = FIRST, SECOND = ("ff54a9b", "963b1fa")
HERE = Path(__file__).resolve().parent
# The first release's pictures, curves and small bundle are the input of all.
INPUT = HERE / FIRST
PICTURES = INPUT / "pictures"
BUNDLE = INPUT / "bundle"


def since(release):
    """That release and all later ones."""
    return RELEASES[RELEASES.index(release) :]


def recorded(release, name):
    return json.loads((HERE / release / f"{name}.json").read_text())


def recorded_by_all(name):
    """For each entry of the files of this name, what the releases that have it recorded."""
    entries = {}
    for release in RELEASES:
        for key, value in recorded(release, name).items():
            entries.setdefault(key, {})[release] = value
    return entries


def extract_release(release, folder, *paths):
    """Unpack these paths of a release from git's history."""
    command = ["git", "-C", HERE.parents[1], "archive", release, *paths]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        skip_or_fail(f"needs git and commit {release}; in a shallow clone, git fetch --unshallow")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def run_with_release(code, script, *arguments, cwd):
    """Run a script of this folder in a Python that imports this release instead of today's code."""
    path = [code, code / "tools", HERE.parent / "support"]
    environment = {"PYTHONPATH": os.pathsep.join(map(str, path)), "ORT_DISABLE_TELEMETRY": "1"}
    done = subprocess.run(
        [sys.executable, HERE / script, *arguments],
        cwd=cwd,
        env=os.environ | environment | {"EDGE_EL_COMMAND": ""},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr


def broken(then, now, *, tolerance=0.0, place=""):
    """Each value of `then` that is gone or different in `now`. A mapping may gain keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        gone = [f"{place}/{key} is gone" for key in then if key not in now]
        pairs = [(key, then[key], now[key]) for key in then if key in now]
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        gone, pairs = [], [(index, value, now[index]) for index, value in enumerate(then)]
    else:
        expected = pytest.approx(then, abs=tolerance) if isinstance(then, float) else then
        return [] if now == expected else [f"{place} was {then!r} and is {now!r}"]
    return gone + [
        fault
        for key, old, new in pairs
        for fault in broken(old, new, tolerance=tolerance, place=f"{place}/{key}")
    ]


def broken_since(by_release, now):
    """What `now` breaks of any release's record."""
    return [fault for name, then in by_release.items() for fault in broken(then, now, place=name)]


def key_types(documents):
    """Every key of these JSON documents with its types: {"cells[].row": {"int": True}, ...}."""
    found = {}

    def visit(value, path):
        if path and value is not None:
            found.setdefault(path, {})[type(value).__name__] = True
        elif path:
            found.setdefault(path, {})
        if isinstance(value, dict):
            for key, inner in value.items():
                visit(inner, f"{path}.{key}".lstrip("."))
        elif isinstance(value, list):
            for inner in value:
                visit(inner, f"{path}[]")

    for document in documents:
        visit(document, "")
    return found
