"""The pages' templates, in which users' text always stays text."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from edge_el.archive.records import local_time, summary_of
from edge_el.files.text import printable

STATIC = Path(__file__).with_name("static")
_KIND_NAMES = {
    "finger": "broken finger",
    "solder": "cold solder",
    "speckle": "dark spot",
    "anomaly": "unnamed fault",
}


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def kind_name(kind: str) -> str:
    return _KIND_NAMES.get(kind, kind.replace("_", " "))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_shown,
        auto_reload=False,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "local_time": local_time,
        "summary": summary_of,
        "kind": kind_name,
        "thousands": "{:,}".format,
    }
    return environment


def _shown(value: object) -> object:
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value
