"""What this machine offers the engines, found without importing any of them."""

from __future__ import annotations

import os
import platform
import re
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

_DISTRIBUTIONS = {
    "onnx": ("onnxruntime-gpu", "onnxruntime"),
    "litert": ("ai-edge-litert", "tflite-runtime"),
}
_CPUS = Path("/sys/devices/system/cpu")


def engine_version(backend: str) -> str | None:
    """Such as "onnxruntime 1.23.2"; None if it is not installed."""
    for name in _DISTRIBUTIONS[backend]:
        try:
            return f"{name} {metadata.version(name)}"
        except metadata.PackageNotFoundError:
            continue
    return None


def has_gpu() -> bool:
    """Whether the installed ONNX Runtime was built for CUDA."""
    package = find_spec("onnxruntime")
    return bool(
        package and package.origin and any(Path(package.origin).parent.glob("capi/*cuda*.so"))
    )


def offline_cores() -> str:
    """Such as "only cores 0-3 of 0-7 are online", as in an Orin's low power modes; else empty."""
    online, present = (_text(_CPUS / name) for name in ("online", "present"))
    return f"only cores {online} of {present} are online" if online != present else ""


def board_name() -> str:
    """It changes if the card is moved to another kind of board, or the power mode changes."""
    kinds = re.findall(r"^(?:model name|CPU part)\s*: (.*)", _text(Path("/proc/cpuinfo")), re.M)
    return " ".join([*sorted(set(kinds)), platform.machine(), platform.release(), offline_cores()])


def cache_folder() -> Path:
    """For what can be made again."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("CACHE_DIRECTORY") or Path(home, "edge-el"))  # systemd sets it


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:  # not Linux
        return ""
