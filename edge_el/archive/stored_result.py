"""A `Result` again from its JSON document, of this release or an earlier one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from edge_el.archive.causes import broken_limits_of
from edge_el.result import BrokenLimit, Busbar, Cell, Defect, Layout, Result, Thermal

_PARTS = {
    "layout": Layout,
    "thermal": Thermal,
    "cells": Cell,
    "defects": Defect,
    "busbars": Busbar,
    "broken_limits": BrokenLimit,
    "near_limits": BrokenLimit,
}


def stored_result(document: Mapping[str, Any]) -> Result:
    result: Result = _rebuilt({**document, "broken_limits": broken_limits_of(document)}, Result)
    return result


def _rebuilt(value: Any, kind: Any) -> Any:
    if isinstance(value, list):
        return tuple(_rebuilt(item, kind) for item in value)
    if kind is None or not isinstance(value, Mapping):  # a layout's `busbars` is a count
        return value
    names = [field.name for field in fields(kind) if field.name in value]
    return kind(**{name: _rebuilt(value[name], _PARTS.get(name)) for name in names})
