"""Cutting a file's trace of the UEs' positions into episodes."""

from collections.abc import Sequence

import numpy as np

from cf_ax.deployments.drops import Drops
from cf_ax.errors import InputError
from cf_ax.radio.network import Network
from cf_ax.scenario.motion import MOST_STEPS, MotionSpec
from cf_ax.scenario.spec import NetworkSpec


def episodes_of(trace: Sequence[Network], spec: NetworkSpec, motion: MotionSpec) -> Drops:
    """Stretches that do not overlap: the first ones to search on, and the last to test on."""
    searched, tested, moments = spec.drops or 1, spec.test_drops, len(trace)
    steps = motion.steps or min(moments // (searched + tested), MOST_STEPS)
    if steps < 2 or steps * (searched + tested) > moments:
        raise InputError(
            f"the trace has {moments} moments, which do not give drops = {searched} and "
            f"test_drops = {tested} episodes of {steps if steps > 1 else 'at least 2'} steps"
        )
    firsts = [*range(0, searched * steps, steps), *range(moments - tested * steps, moments, steps)]
    starts = [trace[first] for first in firsts]
    traces_m = [
        [_positions_m(trace[moment], starts[0], moment) for moment in range(first, first + steps)]
        for first in firsts
    ]
    for at, start in enumerate(starts):  # each episode's UEs are in the order of its own start
        order = [starts[0].ue_names.index(name) for name in start.ue_names]
        traces_m[at] = [ue_m[order] for ue_m in traces_m[at]]
    return Drops(starts[0], spec, searched, tested, stored=starts, traces_m=np.array(traces_m))


def _positions_m(network: Network, first: Network, moment: int) -> np.ndarray:
    """The UEs' positions (K, 2 or 3) at one moment, in the order of the first."""
    if strangers := sorted(set(network.ue_names) ^ set(first.ue_names)):
        raise InputError(
            f"[motion] needs the same UEs all through a trace, but {strangers[0]!r} is in only one "
            f"of the moments 0 and {moment}"
        )
    assert network.ue_positions_m is not None
    if not np.array_equal(network.ap_positions_m, first.ap_positions_m):  # type: ignore[arg-type]
        raise InputError(f"under [motion] only UEs move, but the APs have moved at moment {moment}")
    row_of = {name: row for row, name in enumerate(network.ue_names)}
    return network.ue_positions_m[[row_of[name] for name in first.ue_names]]
