"""A command whose library is missing names the extra that brings it."""

import sys

import pytest

from edge_el.cli.dispatch import dispatch

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("command", "module", "remedy"),
    [
        ("train", "sklearn", "pip install 'edge-el[train]'"),
        ("convert", "torch", "pip install 'edge-el[convert]'"),
        ("regrade", "distributed", "pip install 'edge-el[regrade]'"),
        ("thermal", "flyr", "pip install 'edge-el[flir]'"),
        ("train", "pytest_timeout", "the table of extras in docs/getting-started.md"),
    ],
)
def test_the_message_names_the_extra(command, module, remedy, tmp_path, monkeypatch, capsys):
    package = tmp_path / f"needs_{module}"
    package.mkdir()
    (package / f"{command}.py").write_text(f"import {module}")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, module, None)
    assert dispatch("edge-el", package.name, {command: ""}, [command]) == 2
    message = capsys.readouterr().err
    assert f"{module} is not installed" in message
    assert remedy in message
