"""A scenario made concrete: its network loaded, its simulator and goals built."""

from dataclasses import dataclass
from pathlib import Path

from cf_ax.deployments.building import draw_network
from cf_ax.deployments.keys import DeploymentKeys
from cf_ax.errors import InputError
from cf_ax.files.networks.reading import read_network
from cf_ax.goals import Goals, Objective
from cf_ax.radio import checks
from cf_ax.radio.allocation import Limits
from cf_ax.radio.metrics import METRICS, EnergyModel
from cf_ax.radio.model import RadioModel
from cf_ax.radio.network import Network
from cf_ax.scenario.spec import NetworkSpec, Scenario, parse_constraint


@dataclass(frozen=True, eq=False)
class Problem:
    scenario: Scenario
    model: RadioModel
    goals: Goals

    @classmethod
    def of(cls, scenario: Scenario, network: Network | None = None) -> "Problem":
        """`network` stands in for the scenario's own, as when a saved run is opened."""
        if network is None:
            source = scenario.network
            network = source if isinstance(source, Network) else _load(source)
        radio = scenario.radio
        joint = radio.transmission == "joint"
        limits = Limits(
            links=network.connectivity,
            joint=joint,
            split=radio.split if radio.split is not None else 0.5 if joint else "per-link",
            p_ul_max_mw=radio.p_ul_max_mw,
            p_dl_max_mw=radio.p_dl_max_mw or 200.0 * network.ues,
        )
        if radio.processing != "mr":
            checks.check_size(network.aps, network.ues, network.antennas, dense=True)
        energy = EnergyModel(**scenario.energy.model_dump())
        model = RadioModel(network, limits, radio.processing, radio.realizations, energy)
        search = scenario.search
        goals = Goals(
            tuple(_objective(scenario, limits, name) for name in search.objectives),
            tuple(parse_constraint(text) for text in search.constraints),
        )
        return cls(scenario, model, goals)

    @property
    def network(self) -> Network:
        return self.model.network

    @property
    def limits(self) -> Limits:
        return self.model.limits

    def minimizes(self, metric: str) -> bool:
        return _minimizes(self.scenario, metric)

    @property
    def closed_form(self) -> bool:
        """Whether the simulator is the closed form itself, so that solvers apply exactly."""
        return self.scenario.simulator is None and self.model.exact

    @property
    def noisy(self) -> bool:
        """Whether noise is known to be there before any result has come with a standard error."""
        simulator = self.scenario.simulator
        sampled = not self.model.exact if simulator is None else simulator.noisy
        return sampled or self.scenario.search.noise > 0

    @property
    def caveats(self) -> list[str]:
        """What a reader must know to interpret results on this problem."""
        notes = []
        if self.limits.split in ("per-link", "per-ue") and self.limits.streams.sum() > 1:
            notes.append(
                f"Time shares are chosen {self.limits.split}, and the model has no interference "
                "between uplink and downlink, so the SEs are optimistic. TDD hardware uses one "
                "split: set split = 'network'."
            )
        if unserved := int((~self.network.served).sum()):
            notes.append(
                f"No AP serves {unserved} of the UEs. They stay silent and their SE is zero, "
                "so every weakest-UE metric is zero too."
            )
        if self.model.processing in ("mmse", "p-mmse"):
            notes.append(
                "With centralised processing only each UE's total downlink power counts: its "
                "precoder spreads that over the APs, and all powers drop together if an AP "
                "would exceed its limit."
            )
        return notes


def _load(spec: NetworkSpec) -> Network:
    if spec.file is not None:
        return read_network(Path(spec.file), spec)
    for key in sorted(
        spec.model_dump(exclude_defaults=True).keys() - DeploymentKeys.model_fields.keys()
    ):
        raise InputError(f"network.{key} says how to read a file, but there is no network.file")
    return draw_network(spec)


def _minimizes(scenario: Scenario, metric: str) -> bool:
    if metric in METRICS:
        return METRICS[metric].minimize
    return scenario.simulator is not None and scenario.simulator.metrics.get(metric) == "min"


def _objective(scenario: Scenario, limits: Limits, metric: str) -> Objective:
    """By default a threshold is no better than any feasible allocation, so no front is empty."""
    threshold = scenario.search.thresholds.get(metric)
    if threshold is None and metric == "transmit_power_mw":
        uplink_mw = limits.streams.sum() * limits.p_ul_max_mw
        downlink_mw = limits.links.any(axis=1).sum() * limits.p_dl_max_mw
        share = limits.split
        threshold = 1.05 * float(
            uplink_mw + downlink_mw
            if isinstance(share, str)
            else share * uplink_mw + (1 - share) * downlink_mw
        )
    elif threshold is None and metric in METRICS:
        # A metric that is stuck at zero would zero the hypervolume of the others.
        unserved = not limits.links.any(axis=0).all()
        stuck = (unserved and metric.startswith(("min_ue", "p5"))) or (
            (limits.split == 0 and "ul_se" in metric) or (limits.split == 1 and "dl_se" in metric)
        )
        threshold = -1.0 if stuck else 0.0
    return Objective(metric, _minimizes(scenario, metric), threshold)
