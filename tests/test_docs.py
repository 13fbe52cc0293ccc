"""The manual's examples run, its links lead somewhere, and its reference is current."""

import re
import shlex
import subprocess
import sys

import pytest
from edge_el_tools import cli as tools_cli
from edge_el_tools.config_reference import reference
from edge_el_tools.simulation import defect_pictures
from real_data import ROOT

from edge_el import cli
from edge_el.config import load_config
from edge_el.config.recipe import Recipe

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^ *```{language}\n(.*?)^ *```", page.read_text(), re.DOTALL | re.MULTILINE)


def test_the_config_reference_is_current():
    assert (ROOT / "docs/config.md").read_text() == reference()


def test_the_manual_builds_in_strict_mode(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    build = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert build.returncode == 0, build.stderr
    assert (tmp_path / "commissioning.html").exists()


def test_the_code_names_only_pages_that_exist():
    folders = ("edge_el", "tools", "tests", "recipes", "systemd", "scripts", "models")
    search = ["git", "grep", "-ohIE", r"docs/[a-z-]+\.md", "--", *folders]
    named = set(subprocess.check_output(search, cwd=ROOT, text=True).split())
    assert len(named) > 3
    assert [page for page in named if not (ROOT / page).exists()] == []


def test_the_first_commands_run_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in blocks(ROOT / "docs/getting-started.md", "sh")[0].splitlines():
        assert cli.main(shlex.split(line)[1:]) == 0


def test_the_contents_list_every_page_in_the_order_of_the_navigation():
    navigation = re.findall(r"[\w-]+\.md", (ROOT / "mkdocs.yml").read_text())
    contents = re.findall(r"\(([\w-]+\.md)\)", (ROOT / "docs/index.md").read_text())
    assert ["index.md", *contents] == navigation
    assert sorted(navigation) == sorted(page.name for page in (ROOT / "docs").glob("*.md"))


def test_each_kind_of_defect_has_a_picture_and_its_recipe_keys():
    page = (ROOT / "docs/defect-kinds.md").read_text()
    assert re.findall(r"pictures/(\w+)\.jpg", page) == list(defect_pictures.KINDS)
    assert len({defect_pictures.picture(kind).tobytes() for kind in defect_pictures.KINDS}) == 10
    rows = re.findall(r"^\|[^|]+\|(?: `(\w+)`)? \|(?: `(\w+)`)? \|$", page, re.MULTILINE)
    assert len(rows) > 20
    assert {cell for cell, _ in rows if cell} <= dict(Recipe().cell).keys()
    assert {module for _, module in rows if module} <= dict(Recipe().module).keys()


def test_every_yaml_example_is_a_valid_config(tmp_path):
    examples = [block for page in PAGES for block in blocks(page, "yaml")]
    assert len(examples) > 5
    for example in examples:
        (tmp_path / "example.yaml").write_text(example)
        load_config(tmp_path / "example.yaml")


def test_every_flag_in_a_command_example_exists(capsys):
    programs = {"edge-el": cli, "edge-el-tools": tools_cli}
    text = "\n".join(page.read_text() for page in PAGES).replace("\\\n", " ")
    examples = re.findall(
        r"\b(edge-el(?:-tools)?) ([a-z]+(?: [a-z]+\b)?)([^`\n|;>]* --[^`\n|;>]*)", text
    )
    assert len(examples) > 20
    for program, words, rest in examples:
        if words.split()[0] not in programs[program]._COMMANDS:
            continue  # the name of the service or of its user
        with pytest.raises(SystemExit):
            programs[program].main([*words.split(), "--help"])
        known = set(re.findall(r"--[a-z-]+", capsys.readouterr().out))
        assert set(re.findall(r"--[a-z-]+", rest)) <= known, f"{program} {words}{rest}"


@each_page
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
