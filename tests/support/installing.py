"""Helpers for the tests that install Rimewatch into new environments outside the checkout."""

import subprocess
import sys
from pathlib import Path

from tests.support.icing_day import icing_day, publish_samples

CHECKOUT = Path(__file__).parents[2]


def run(*command, status=0, cwd="/"):
    """Never in the checkout, whose packages Python would otherwise find."""
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=3000)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def install(requirement, folder):
    """The `bin` folder of a new environment that holds `requirement`, at the tested versions."""
    run(sys.executable, "-m", "venv", folder)
    run(folder / "bin/pip", "install", "-c", CHECKOUT / "constraints.txt", requirement)
    return folder / "bin"


def see_it_deice(agent, seen):
    agent.wait_online(seen)
    publish_samples(seen, icing_day("T1", 18))
    alarm = seen.wait_for("rimewatch/T1/alarm", active=True)
    seen.wait_for("rimewatch/T1/deice", action="start", alarm_id=alarm["id"])
