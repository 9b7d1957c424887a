"""Where a scenario's drops come from: a deployment, a file, or a network given in Python."""

from pathlib import Path

from cf_ax.deployments.building import draw_network
from cf_ax.deployments.drops import Drops
from cf_ax.deployments.keys import DeploymentKeys
from cf_ax.errors import InputError
from cf_ax.files.networks.reading import read_setups
from cf_ax.radio.network import Network
from cf_ax.scenario.spec import NetworkSpec

_OF_DRAWN = {*DeploymentKeys.model_fields, "drops", "test_drops"}


def drops_of(source: NetworkSpec | Network) -> Drops:
    if isinstance(source, Network):
        return Drops(source, DeploymentKeys())
    searched, tested = source.drops or 1, source.test_drops
    if source.file is None:
        for key in sorted(source.model_dump(exclude_defaults=True).keys() - _OF_DRAWN):
            raise InputError(f"network.{key} says how to read a file, but there is no network.file")
        return Drops(draw_network(source), source, searched, tested)
    path = Path(source.file)
    if source.setup is None and searched + tested > 1:
        source = source.model_copy(update={"setup": "all"})
    setups = read_setups(path, source)
    if searched + tested > len(setups):
        which = "" if source.setup == "all" else f" with setup = {source.setup}, and not 'all',"
        raise InputError(
            f"{source.file}{which} gives {len(setups)} set-ups: too few for drops = {searched} and "
            f"test_drops = {tested}"
        )
    return Drops(setups[0], source, source.drops or len(setups) - tested, tested, setups)
