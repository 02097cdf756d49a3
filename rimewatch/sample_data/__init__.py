"""Real SCADA data for the demo and the tests; README.md beside this file credits it."""

from pathlib import Path

EXTRACT = Path(__file__).with_name("la_haute_borne.csv.gz")
