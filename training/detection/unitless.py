"""A model without units has no range checks, so it would score readings in kW without a word."""

from edge_agent.errors import InputError
from edge_agent.model.manifest import Manifest
from edge_agent.site import Site
from training.detection.backtest import has_units
from training.history.plausibility import seem_to_have_units
from training.history.table import History


def check_standardised(manifest: Manifest, site: Site, history: History) -> None:
    """`site` is as the user gave it, who may vouch for values on a scale of their own."""
    if not has_units(manifest) and not site.standardised and seem_to_have_units(history.frame):
        raise InputError(
            f"{history.sources[0]}: the values seem to have units, and the model was trained on "
            "standardised ones; standardise them in the same way, or if they are, set "
            "`standardised: true` in SITE.yaml"
        )
