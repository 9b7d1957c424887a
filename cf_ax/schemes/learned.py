"""The learned scheme: a graph network, trained once, with a few knobs for a search to tune."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from cf_ax.errors import InputError
from cf_ax.learning.batches import batches_of
from cf_ax.learning.estimate import LogPowers, SinrEstimate
from cf_ax.learning.graph import DropGraph, graph_of
from cf_ax.learning.network import GraphNetwork, Reporter
from cf_ax.learning.training import NetworkTraining, checked_device
from cf_ax.radio.allocation import Allocation, Limits
from cf_ax.radio.model import RadioModel
from cf_ax.schemes.base import (
    BOTH,
    GAINS,
    Meter,
    Policy,
    PolicyContext,
    Report,
    Training,
    Weights,
    active,
)
from cf_ax.schemes.feedback import meter_of
from cf_ax.schemes.knobs import Knob, Parameters
from cf_ax.torch_state import one_thread

TRAIN_STEPS = 1000
_DEVICES = ("cpu", "cuda", *(f"cuda:{number}" for number in range(8)))
_MOST_ERROR = 7.0
"""Of a log SINR, which is 30 dB. One wild report must not throw the network off."""
_TRUST = 0.3
_KEPT_NETWORKS = 4
_NETWORKS: list[tuple[Weights, GraphNetwork]] = []
"""Those of the weights that were used last."""


class Learned(Policy):
    """It trains through the built-in model, whichever simulator the search then uses."""

    label = "Learned"
    trains = True
    needs = (
        "One controller must know the pilots, and the large-scale gains between all UEs and APs. "
        "It runs the trained network whenever they change. If it is set to take reports, the "
        "APs also report each UE's uplink SINR, and each UE reports its downlink SINR."
    )
    late_reports: ClassVar[bool] = False
    """Whether reports are as old as the gains that it is told."""
    report_noise_db: ClassVar[float] = 0.0
    """The noise that it is trained to expect in a report."""

    def __init__(
        self, model: RadioModel, processings: Sequence[str] = (), vary: Sequence[str] | None = None
    ) -> None:
        super().__init__(model, processings, vary)
        if not model.limits.joint:
            raise InputError(
                "the learned scheme needs joint transmission: set radio.transmission = 'joint'. "
                "For per-link transmission, train a network of your own with cf_ax.se_model"
            )

    def knowledge(self, parameters: Parameters) -> str:
        return BOTH if parameters.get("reports") else GAINS

    def knobs(self) -> list[Knob]:
        tilt = "Exponent of a UE's gain in a correction to its {} power"
        knobs = [
            Knob("fairness", 0, 1, "From 0 for the mean SE to 1 for the weakest UEs", usual=1.0),
            Knob("target", 0.7, 1.3, "The SE to lift weak UEs to, over the trained one", usual=1.0),
            Knob("ul_tilt", -0.2, 0.2, tilt.format("uplink"), "ul", usual=0.0),
            Knob("dl_tilt", -0.2, 0.2, tilt.format("downlink"), "dl", usual=0.0),
        ]
        return active(knobs, self.limits)

    @classmethod
    def options(cls) -> list[Knob]:
        steps = f"Steps of training. By default {TRAIN_STEPS}"
        device = "Where it trains. By default the CPU, where it always decides"
        whole: dict[str, Any] = {"integer": True, "train": True}
        return [
            Knob("reports", 0, 4, "SINR reports for a decision. By default none", usual=0, **whole),
            Knob("train_steps", 1, 10**6, steps, usual=TRAIN_STEPS, **whole),
            Knob("device", 0, len(_DEVICES) - 1, device, values=_DEVICES, train=True),
            Knob("ul_backoff_db", 0, 30, "Uplink power back-off (dB)", "ul", usual=0.0),
            Knob("dl_backoff_db", 0, 30, "Downlink power back-off (dB)", "dl", usual=0.0),
        ]

    def train(self, training: Training, parameters: Parameters) -> Weights:
        device, reports = checked_device(parameters.get("device", "cpu")), _reports(parameters)
        drops, steps = len(training.drops), int(parameters.get("train_steps", TRAIN_STEPS))
        with one_thread():
            batches = batches_of(
                training.drops,
                training.conditions,
                seed=training.seed,
                device=device,
                late_reports=self.late_reports and reports > 0,
                progress=lambda done: training.progress(done, drops + steps),
            )
            network = NetworkTraining(
                batches,
                reports=reports,
                steps=steps,
                seed=training.seed,
                ul_share=parameters.get("ul_share"),
                report_noise=self.report_noise_db * math.log(10) / 10,
            ).run(training.checkpoint, lambda done: training.progress(drops + done, drops + steps))
        weights = {name: part.numpy(force=True) for name, part in network.state_dict().items()}
        return weights | {"reports": np.array(reports)}

    @torch.inference_mode()
    def allocate(self, context: PolicyContext, parameters: Parameters) -> Allocation:
        network, limits = _network_of(context.weights, _reports(parameters)), context.model.limits
        estimate, ues = network.encode(graph := graph_of([context.model]))
        share = parameters.get("ul_share", limits.default_share)
        powers, _ = network(
            estimate,
            ues,
            torch.tensor([float(parameters["fairness"])]),
            share,
            self._reporter(context, parameters, network, estimate),
            math.log(parameters["target"]),
        )
        return _allocation(limits, graph, _corrected(graph, powers, parameters), share)

    def _reporter(
        self,
        context: PolicyContext,
        parameters: Parameters,
        network: GraphNetwork,
        estimate: SinrEstimate,
    ) -> Reporter:
        limits = context.model.limits
        meters: list[Meter] = []

        def reporter(powers: LogPowers, estimated: Tensor) -> Tensor:
            allocation = _allocation(limits, estimate.graph, powers, parameters.get("ul_share"))
            with torch.inference_mode(False), torch.enable_grad():  # it may call the user's code
                if not meters:
                    meters.append(meter_of(context, allocation))
                report = meters[0](allocation)
            return _errors(report, estimated)[0]

        return reporter


class TrackingLearned(Learned):
    """Under `[motion]` it gets one report a step, of its last powers.

    It keeps a running mean of how far each UE's reports were from its estimate, and the network
    takes that mean in place of a report of its own.
    """

    late_reports, report_noise_db = True, 0.5

    @classmethod
    def options(cls) -> list[Knob]:
        reports, *others = super().options()
        trust = Knob("trust", 0.05, 1, "The weight of the newest report", usual=_TRUST)
        return [replace(reports, high=1), *others, trust]

    def allocate(self, context: PolicyContext, parameters: Parameters) -> Allocation:
        model, state = context.model, context.state
        if state is None or not _reports(parameters):
            return super().allocate(context, parameters)
        if state.setdefault("size", model.network.gain.shape) != model.network.gain.shape:
            raise InputError("this state is of a network of another size: start a new one")
        allocation = super().allocate(context, parameters)
        state["last"] = model, allocation
        return allocation

    def _reporter(
        self,
        context: PolicyContext,
        parameters: Parameters,
        network: GraphNetwork,
        estimate: SinrEstimate,
    ) -> Reporter:
        state, now = context.state, context.model.network
        if state is None or not network.reports:
            return super()._reporter(context, parameters, network, estimate)
        error = state.get("error", torch.zeros(1, now.ues, 2))
        if context.report is not None and "last" in state:
            # The report is of these gains, under the pilots and links of the step before.
            old, allocation = state["last"]
            then = replace(old, network=replace(old.network, gain=now.gain))
            estimate = network.encode(graph_of([then]))[0]
            estimated = estimate.at(_log_powers(old.limits, allocation)).log_sinr
            found, heard = _errors(context.report, estimated)
            state["reports"] = count = state.get("reports", 0) + heard
            weight = (1 / count.clamp(min=1)).clamp(min=parameters.get("trust", _TRUST))
            state["error"] = error = error + heard * weight * (found - error)
        return lambda powers, estimated: error


def _reports(parameters: Parameters) -> int:
    return int(parameters.get("reports", 0))


def _network_of(weights: Weights | None, reports: int) -> GraphNetwork:
    """Return the network that has these weights, if they are those of the learned scheme."""
    if weights is None:
        raise InputError(
            "the learned scheme needs a training first. Launch a study of it, and then use "
            "study.policy(), or cf-ax apply"
        )
    if np.shape(weights.get("reports", ())) != ():
        raise InputError("these are not weights of the learned scheme: they lack 'reports'")
    if weights["reports"] != reports:
        raise InputError(
            f"these weights were trained with reports = {weights['reports']}, not {reports}: "
            f"put reports = {{ value = {weights['reports']} }} in the scheme's parameters"
        )
    for known, network in _NETWORKS:
        if known is weights:
            return network
    network = GraphNetwork.seeded(reports)
    for name, part in network.state_dict().items():
        if name not in weights or weights[name].shape != part.shape:
            raise InputError(
                f"these are not weights of the learned scheme: they lack {name!r} of shape "
                f"{tuple(part.shape)}"
            )
        part.copy_(torch.from_numpy(weights[name].astype(np.float32)))
    _NETWORKS[:] = [(weights, network), *_NETWORKS[: _KEPT_NETWORKS - 1]]
    return network


def _errors(report: Report, estimated: Tensor) -> tuple[Tensor, Tensor]:
    """Return how far reported log SINRs exceed their estimates, and which were heard, (1, K, 2)."""
    sinr = torch.from_numpy(np.stack(report, -1))[None]
    heard = sinr > 0
    error = (sinr.log() - estimated).where(heard, 0).clamp(-_MOST_ERROR, _MOST_ERROR)
    return error.float(), heard


def _corrected(graph: DropGraph, powers: LogPowers, parameters: Parameters) -> LogPowers:
    """Apply the tilts and back-offs. A tilt leaves the power of a UE of mean log gain as it is."""
    mean = (graph.strength * graph.served).sum() / graph.served.sum().clamp(min=1)
    uplink, downlink = (
        parameters.get(f"{direction}_tilt", 0) * (graph.strength - mean)
        - parameters.get(f"{direction}_backoff_db", 0) * math.log(10) / 10
        for direction in ("ul", "dl")
    )
    return LogPowers(powers.uplink + uplink, powers.downlink + graph.of_ue(downlink))


def _allocation(
    limits: Limits, graph: DropGraph, powers: LogPowers, ul_share: float | None
) -> Allocation:
    uplink = powers.uplink[0].double().exp().numpy().clip(max=1)
    downlink = graph.dense(powers.downlink.double().exp())[0].numpy()
    p_dl_mw = limits.within_budget(limits.p_dl_max_mw * downlink)
    return limits.allocation(limits.p_ul_max_mw * uplink, p_dl_mw, ul_share)


def _log_powers(limits: Limits, allocation: Allocation) -> LogPowers:
    uplink = allocation.p_ul_mw[None] / limits.p_ul_max_mw
    downlink = allocation.p_dl_mw[limits.links] / limits.p_dl_max_mw
    return LogPowers(*(torch.from_numpy(x.clip(1e-12)).log().float() for x in (uplink, downlink)))
