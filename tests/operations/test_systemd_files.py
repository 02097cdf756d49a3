import re
import shutil
import subprocess
import sys

import pytest

from edge_agent.core.rules import DeicingConfig
from edge_agent.service.config import load_agent_config
from tests.support.sandbox import UNIT

EXAMPLE = UNIT.with_name("agent.yaml")

needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="no systemd here")


def analyze(*arguments):
    return subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)


@needs_systemd
def test_the_unit_is_valid(tmp_path):
    # `verify` insists that the program exists.
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/rimewatch/current/bin/python", sys.executable))
    done = analyze("verify", unit)
    complaints = [line for line in done.stderr.splitlines() if UNIT.name in line]
    assert (done.returncode, complaints) == (0, [])


@needs_systemd
def test_the_units_exposure_is_at_most_two():
    done = analyze("security", "--offline=true", "--threshold=20", UNIT)
    if "unrecognized option" in done.stderr:
        pytest.skip("this systemd cannot rate a unit offline")
    assert done.returncode == 0, done.stdout[-200:]


def test_the_example_configuration_is_for_a_real_turbine():
    config = load_agent_config(EXAMPLE)
    assert (config.clock, config.commands.enabled) == ("wall", False)


def test_every_commented_setting_in_the_example_is_valid_and_shows_the_default(tmp_path):
    path = tmp_path / "agent.yaml"
    path.write_text(re.sub(r"(?m)^( *)# (?=[a-z_]+: )", r"\1", EXAMPLE.read_text()))
    config = load_agent_config(path)
    assert config.mqtt.tls
    assert config.deicing == DeicingConfig()
