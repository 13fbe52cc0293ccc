import os
import re
import shlex
import subprocess

import pytest
from real_data import ROOT
from station_rig import command, needed_tool

from edge_el.config import load_config


def install(root):
    environment = os.environ | {"DESTDIR": str(root)}
    subprocess.run(["sh", ROOT / "systemd" / "install.sh"], env=environment, check=True)


@pytest.fixture
def root(tmp_path):
    install(tmp_path)
    return tmp_path


def test_systemd_accepts_the_unit_without_a_remark(root):
    unit = root / "etc/systemd/system/edge-el.service"
    verify = [needed_tool("systemd-analyze"), "verify", unit]
    outcome = subprocess.run(verify, capture_output=True, text=True)
    assert outcome.returncode == 0
    assert "edge-el" not in outcome.stdout + outcome.stderr


def test_the_user_is_made_with_its_device_groups(root):
    subprocess.run([needed_tool("systemd-sysusers"), f"--root={root}"], check=True)
    groups = re.findall(r"^(\w+):.*:edge-el$", (root / "etc/group").read_text(), re.MULTILINE)
    assert {"dialout", "video", "gpio", "plugdev"} <= set(groups)


def test_the_example_config_loads_and_a_second_install_keeps_the_users(root):
    config = root / "etc/edge-el/station.yaml"
    assert str(load_config(config).state_dir) == "/var/lib/edge-el"
    config.write_text("station: mine")
    install(root)
    assert config.read_text() == "station: mine"


def test_the_command_that_the_unit_runs_after_a_stop(root):
    unit = (root / "etc/systemd/system/edge-el.service").read_text()
    [line] = re.findall("^ExecStopPost=.*? edge-el (.*)", unit, re.MULTILINE)
    words = shlex.split(line.replace("/etc/", f"{root}/etc/"))
    (root / "etc/edge-el/station.yaml").write_text("gpio: {chip: absent, pass_line: 17}")
    outcome = subprocess.run([*command(), *words], cwd=root, capture_output=True, text=True)
    assert "absent: no such device" in outcome.stderr
