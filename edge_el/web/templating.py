"""The pages' templates, in which users' text always stays text."""

from __future__ import annotations

import re
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from edge_el.archive.records import local_time, summary_of
from edge_el.files.picture_folders import IMAGE_SUFFIXES
from edge_el.files.text import printable
from edge_el.kinds import kind_of

STATIC = Path(__file__).with_name("static")
# All but the spaces and joiners that French, Japanese or Persian are written with.
_ESCAPED = re.compile("[^\u00a0\u202f\u3000\u200c\u200d]+")


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def title(name: str) -> str:
    """A part's id for people. A watched folder's ids are the names of its files."""
    ending = max((end for end in IMAGE_SUFFIXES if name.lower().endswith(end)), key=len, default="")
    return name[: len(name) - len(ending)] or name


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
        "kind": lambda key: kind_of(key).name,
        "id_title": title,
        "thousands": "{:,}".format,
    }
    return environment


def _shown(value: object) -> object:
    is_text = isinstance(value, str) and not hasattr(value, "__html__")
    return _ESCAPED.sub(lambda run: printable(run[0]), str(value)) if is_text else value
