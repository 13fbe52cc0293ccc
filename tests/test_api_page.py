"""docs/api.md covers every public name, and its example runs."""

import re

import pytest
from real_data import ROOT

import edge_el
from edge_el import cli

PAGE = (ROOT / "docs/api.md").read_text()


@pytest.mark.quick
def test_every_public_name_is_on_the_page():
    assert sorted(re.findall(r"^::: edge_el\.(\w+)$", PAGE, re.MULTILINE)) == edge_el.__all__


def test_the_example_runs_as_written(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli.main(["demo", "--out", "frames"]) == 0
    capsys.readouterr()
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1])
    assert re.match(r"fail .+\n[A-F]\d+ \('\w", capsys.readouterr().out)
