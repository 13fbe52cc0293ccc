"""A model bundle: a folder of weight files, a model card and the manifest that binds them.

Nothing here knows what a model is for. Each `task` defines the manifest's `settings` for itself.
"""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from edge_el.errors import DataError, ModelError
from edge_el.files.shipped import shipped_folder
from edge_el.files.text import printable, read_text

BUNDLE_FORMAT = 3  # the newest. A bundle is written in the lowest that holds it.
MANIFEST = "manifest.json"
ONNX_FILE = "model.onnx"
TENSORRT_FILE = "tensorrt.onnx"
TFLITE_FILE = "model.tflite"
MODEL_CARD = "README.md"
MAX_MANIFEST_BYTES = 4_000_000
MAX_FILE_BYTES = 1_000_000_000

_BUNDLE_KEYS = ("task", "files", "settings", "about", "format")
_Settings = TypeVar("_Settings", bound=BaseModel)


@dataclass(frozen=True)
class Bundle:
    folder: Path
    task: str
    files: Mapping[str, str]  # SHA-256 by file name
    settings: Mapping[str, Any]  # all that decides the model's answers, besides its files
    about: Mapping[str, Any]  # for people and tools: data, split, figures
    format: int = 1

    @property
    def checksum(self) -> str:
        """Names this exact model: its files and its settings, but not the words about it."""
        deciding = {"task": self.task, "files": self.files, "settings": self.settings}
        return _sha256(json.dumps(deciding, sort_keys=True, separators=(",", ":")).encode())

    def had_checksum(self, checksum: str) -> bool:
        """Whether that names this model, now or before its decision was fitted."""
        earlier = {key: value for key, value in self.settings.items() if key != "decision"}
        return checksum in (self.checksum, replace(self, settings=earlier).checksum)

    def read(self, name: str) -> bytes:
        """The verified content of one of `files`."""
        if name not in self.files:
            raise self.error(f"it has no {name}")
        path = self.folder / name
        try:
            if not path.is_file() or path.stat().st_size > MAX_FILE_BYTES:
                raise self.error(f"{name} is missing, or over {MAX_FILE_BYTES:,} bytes")
            content = path.read_bytes()
        except OSError as error:
            raise self.error(f"cannot read {name}: {error.strerror or error}") from error
        if _sha256(content) != self.files[name]:
            raise self.error(f"{name} is damaged or belongs to another model; copy it again")
        return content

    def settings_as(self, schema: type[_Settings]) -> _Settings:
        try:
            return schema.model_validate(self.settings)
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(str(part) for part in ("settings", *first["loc"]))
            raise self.error(f"{MANIFEST}, {key}: {first['msg']}") from error

    def error(self, cause: str) -> ModelError:
        return _error(self.folder, cause)


def earlier_versions(name: str) -> list[str]:
    """The names under which earlier releases' models of this name are still shipped."""
    shipped = sorted(
        (path.parent.name for path in shipped_folder().glob(f"*/{MANIFEST}")), reverse=True
    )
    return [one for one in shipped if one.rpartition("-v")[0] == name.lower()]


def load_bundle(name: str | Path, task: str) -> Bundle:
    """Open a shipped bundle by its name, or any by its folder. `Bundle.read` verifies the files."""
    folder = _find(name)
    manifest = read_versioned_json(folder / MANIFEST, BUNDLE_FORMAT, MAX_MANIFEST_BYTES)
    kinds = {"task": str, "checksum": str, "files": dict, "settings": dict, "about": dict}
    for key, kind in kinds.items():
        if not isinstance(manifest.get(key), kind):
            raise _error(folder, f"{MANIFEST} has no valid '{key}'")
    bundle = Bundle(folder, *(manifest[key] for key in _BUNDLE_KEYS))
    if bundle.task != task:
        raise bundle.error(f"it is made for '{bundle.task}', and '{task}' is needed here")
    if bundle.checksum != manifest["checksum"]:
        raise bundle.error(f"{MANIFEST} was edited or damaged; copy or make the bundle again")
    for file in bundle.files:
        if Path(file).name != file:
            raise bundle.error(f"{MANIFEST} names a file outside the bundle: {file}")
    return bundle


def write_bundle(
    folder: Path,
    task: str,
    files: Mapping[str, bytes],
    settings: Mapping[str, Any],
    about: Mapping[str, Any],
    card: str,
    format: int = 1,
) -> Bundle:
    """Write or replace a bundle. One cut short is refused on loading, as the manifest goes last."""
    folder.mkdir(parents=True, exist_ok=True)
    hashes = {name: _sha256(content) for name, content in files.items()}
    bundle = Bundle(folder, task, hashes, json.loads(json.dumps(settings)), about, format)
    manifest = {
        "format": format,
        "task": task,
        "checksum": bundle.checksum,
        "files": hashes,
        "settings": bundle.settings,
        "about": about,
    }
    text = json.dumps(manifest, indent=2, allow_nan=False) + "\n"
    for name, content in {**files, MODEL_CARD: card.encode(), MANIFEST: text.encode()}.items():
        replace_file(folder / name, content)
    return bundle


def read_versioned_json(path: Path, newest_format: int, max_bytes: int) -> dict[str, Any]:
    shown = printable(str(path))
    try:
        document = json.loads(read_text(path, max_bytes))
    except DataError as error:
        raise ModelError(printable(str(error))) from error
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{shown} is damaged: it is not JSON ({error})") from error
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise ModelError(f"{shown} has no valid 'format', so edge-el did not write it")
    if version > newest_format:
        raise ModelError(
            f"{shown} has format {version}, and this edge-el reads up to format "
            f"{newest_format}; upgrade edge-el"
        )
    return dict(document)


def replace_file(path: Path, content: bytes) -> None:
    """A reader, or a power cut, finds the old content or the new, never a part."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _find(name: str | Path) -> Path:
    shipped = {path.parent.name: path.parent for path in shipped_folder().glob(f"*/{MANIFEST}")}
    if isinstance(name, str) and name.lower() in shipped:
        return shipped[name.lower()]
    path = Path(os.path.expanduser(name))
    folder = path.parent if path.name == MANIFEST else path
    if os.path.isfile(folder / MANIFEST):
        return folder
    if os.path.isfile(path):
        raise _error(path, "give the folder of a bundle; edge-el-tools convert makes one")
    if os.path.isdir(path):
        raise _error(path, f"the folder has no {MANIFEST}; edge-el-tools convert makes a bundle")
    raise _error(path, f"no such folder or shipped model (shipped: {', '.join(sorted(shipped))})")


def _error(folder: Path, cause: str) -> ModelError:
    return ModelError(printable(f"model {folder}: {cause}"))


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
