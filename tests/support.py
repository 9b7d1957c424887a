"""Paths and builders that tests of several packages share."""

from pathlib import Path

from cf_ax.radio.network import Network
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.spec import Scenario

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests/data/reference"
NETWORKS = ROOT / "tests/data/networks"


def model_of(network, **radio):
    """The simulator of a Network or a network file, with `[radio]` keys."""
    source = network if isinstance(network, Network) else {"file": str(network)}
    return Problem.of(Scenario(network=source, radio=radio)).model
