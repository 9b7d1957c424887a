"""A paragraph of method for a paper, made from what the run did."""

from collections.abc import Callable, Sequence
from typing import Any

from cf_ax.radio.model import CENTRALISED
from cf_ax.report import costs, wording
from cf_ax.report.wording import counted, either, listed
from cf_ax.scenario.conditions import Condition
from cf_ax.scenario.simulators import Simulator
from cf_ax.scenario.start import UE_MODEL
from cf_ax.scoring.intervals import LEAST_DROPS, RESAMPLES
from cf_ax.storage.run import Run
from cf_ax.storage.search import Search
from cf_ax.study import results
from cf_ax.study.comparison import Comparison

_Value = Callable[[str, Callable[[Any], object]], str]


def paragraph(run: Run, comparison: Comparison) -> str:
    """The deployment, the bounds, the budgets, the drops and the intervals."""
    conditions, space = run.design.conditions, comparison.problem.space

    def value(key: str, of: Callable[[Any], object]) -> str:
        """A key's values over the conditions, unless our trials set it."""
        own = [point[key] for point in comparison.ours.points if key in point]
        if key in space.names:
            return f"{either(own)} (tuned for ours; {either(map(of, conditions))} if not tuned)"
        return either(own or map(of, conditions))

    sentences = ["The results are those of our own simulator."]
    if comparison.problem.cases.models:
        sentences = [
            *_deployment(conditions, value),
            *_motion(conditions),
            *_radio(conditions, value, comparison.problem.simulator),
        ]
    sentences += [
        *_sweep(run, comparison),
        *_tuning(run, comparison),
        *_statistics(run, comparison),
    ]
    return " ".join(sentences)


def _deployment(conditions: Sequence[Condition], value: _Value) -> list[str]:
    def size(name: str) -> str:
        return value(f"network.{name}", lambda c: getattr(c.model.network, name))

    drops = [condition.drops for condition in conditions if condition.drops]
    sizes = f"{size('aps')} APs with {size('antennas')} antennas each, and {size('ues')} UEs"
    spec = conditions[0].scenario.network
    if getattr(spec, "file", True) or spec.python:
        many = drops[0].searched + drops[0].tested > 1
        found = [f"We use our own {'networks. The first has' if many else 'network, of'} {sizes}."]
    else:
        keys = [each.keys.resolved() for each in drops]
        name = either(each.keys.deployment or "paper" for each in drops)
        square = f" in a square of side {either(k.side_m for k in keys)} m"
        if all(k.wrap_around for k in keys):
            square += " with wrap-around"
        found = [
            f"We simulate cf-ax's “{name}” deployment: {sizes}, placed at random"
            f"{square if all(k.side_m for k in keys) else ''}, with its "
            f"“{either(k.path_loss for k in keys)}” path loss and "
            f"{either(k.shadowing_db for k in keys)} dB of shadowing."
        ]
        if all(each.fixed_aps for each in drops):
            found.append("The APs stand still from drop to drop.")
    fading = either(each.first.fading.title().replace("Samples", "sampled") for each in drops)
    return [
        *found,
        f"The fading is {fading}, and a coherence block of {size('tau_c')} symbols has "
        f"{size('tau_p')} for pilots.",
    ]


def _motion(conditions: Sequence[Condition]) -> list[str]:
    moving = [(c, c.scenario.motion) for c in conditions if c.scenario.motion]
    if not moving:
        return []

    def each(key: str) -> str:
        return either(getattr(motion, key) for _, motion in moving)

    traced = any(c.drops and c.drops.traces_m is not None for c in conditions)
    how = "along our own trace" if traced else f"in straight lines at {each('speed_mps')} m/s"
    return [
        f"Each drop starts an episode of {either(c.steps for c in conditions)} steps of "
        f"{each('step_s')} s, of which the last {either(m.scored_of(c.steps) for c, m in moving)} "
        f"are scored, with the UEs moving {how}.",
        f"Schemes decide from the step before, SINR reports have an error of "
        f"{each('report_noise_db')} dB, and pilots and clusters are chosen anew every "
        f"{each('access_steps')} steps. Ageing within a coherence block is not modelled.",
    ]


def _radio(conditions: Sequence[Condition], value: _Value, simulator: Simulator) -> list[str]:
    models = [condition.model for condition in conditions if condition.model]
    uplink, downlink = (
        value(f"radio.{name}", lambda c, name=name: getattr(c.model.limits, name))  # type: ignore[misc]
        for name in ("p_ul_max_mw", "p_dl_max_mw")
    )
    share = value("ul_share", lambda c: c.model.limits.default_share)
    if finer := [m.limits.split for m in models if m.limits.split in ("per-ue", "per-link")]:
        share += f", unless a scheme sets it {either(finer).replace('-', ' ')}"
    transmission = either("joint" if m.limits.joint else "per link" for m in models)
    found = [
        f"Transmission is {transmission}, with "
        f"at most {uplink} mW for each uplink stream and {downlink} mW for each AP.",
        f"The uplink's share of the time is {share}. A UE's SE is the sum of both directions.",
    ]
    if any(condition.gain_error.deviation_db for condition in conditions):
        errors = either(condition.gain_error.deviation_db for condition in conditions)
        found.append(f"Schemes see each link's gain with an independent error of {errors} dB.")
    if simulator.label:
        return [*found, "The SEs are those of our own simulator."]
    used = value("radio.processing", lambda c: c.model.processing)
    kinds = {word for word in used.replace(",", "").split() if word.endswith(("mr", "mmse"))}
    bounds = "the use-and-then-forget bound in the uplink and the hardening bound in the downlink"
    if kinds & set(CENTRALISED) and any(m.uplink_bound == "estimates" for m in models):
        given = "the bound given the channel estimates in the uplink"
        only = kinds <= set(CENTRALISED) and all(m.uplink_bound == "estimates" for m in models)
        bounds = (
            f"{given} and the hardening bound in the downlink"
            if only
            else f"{bounds} (centralised processing may use {given})"
        )
    sampled = f"from {either(m.realizations for m in models)} fading realisations"
    how = "in closed form" if kinds == {"mr"} else sampled
    if "mr" in kinds and len(kinds) > 1:
        how = f"in closed form for MR and else {sampled}"
    for kind in sorted(kinds, key=len, reverse=True):
        used = used.replace(kind, kind.upper())
    found.append(f"With {used} processing, the SEs follow {bounds}, {how}.")
    if kinds - set(CENTRALISED) and any(model.limits.joint for model in models):
        found.append(
            f"Large-scale fading decoding has {either(m.decoding for m in models)} weights."
        )
    return found


def _sweep(run: Run, comparison: Comparison) -> list[str]:
    if not comparison.conditions[1:]:
        return []
    rows = [condition.shown for condition in comparison.conditions]
    keys = [f"{key} ({', '.join(dict.fromkeys(str(row[key]) for row in rows))})" for key in rows[0]]
    setting = "Each condition has a setting of its own"
    if run.scenario.search.tune == "together":
        mean = wording.mean_of(comparison.problem.goals.names, comparison.problem.definitions)
        setting = f"One setting serves all conditions, tuned for their {mean}"
    return [f"We sweep {listed(keys)}. {setting}."]


def _tuning(run: Run, comparison: Comparison) -> list[str]:
    problem, keys = comparison.problem, run.scenario.search
    words = wording.Words(problem.definitions)
    spent: dict[str, list[Search]] = {}
    for search in (search for search in run.searches.values() if search.space.knobs):
        spent.setdefault(search.problem.label, []).append(search)
    found = []
    if spent:
        aims = [
            f"{'minimise' if goal.minimize else 'maximise'} {words.phrase(goal.metric)}"
            for goal in problem.goals.objectives
        ]
        subject = f", subject to {listed(keys.constraints)}" if keys.constraints else ""
        efforts = [f"{label} had {_effort(searches)}" for label, searches in spent.items()]
        on = ""
        if wording.drops(comparison):
            on = " on up to " if problem.schedule.promotes else " on "
            on += counted(problem.cases.count(), problem.cases.noun) + _of_each(comparison)
        name = "safe" if keys.safe else problem.strategy.name
        versions = [
            f"{name} {run.versions[name]}"
            for name in ("cf-ax", "ax-platform")
            if name in run.versions
        ]
        found = [
            f"Parameters were tuned{on} to {listed(aims)}{subject}, by the “{name}” "
            f"strategy with seed {keys.seed} ({', '.join(versions)}): {listed(efforts)}.",
            f"Of each search we report the best trial by {words.phrase(problem.goals.names[0])}"
            + (" among those within the thresholds." if keys.thresholds else "."),
        ]
    trials = (record for each in spent.values() for search in each for record in search.ended)
    if modelled := sum(record.generator == UE_MODEL for record in trials):
        found.append(f"A Gaussian process for each UE's SE chose {counted(modelled, 'trial')}.")
    if untuned := [e.label for e in (comparison.ours, *comparison.scored) if e.label not in spent]:
        found.append(f"{listed(untuned)} had nothing to tune.")
    typical = [sentence for each in spent.values() for sentence in costs.typical_se(each)]
    found += [*typical, *costs.training(run), costs.simulator_calls(run, by_scheme=True)]
    return found + [f"{e.label} has no result." for e in comparison.rivals.values() if e.missing]


def _of_each(comparison: Comparison) -> str:
    return " of each condition" if comparison.conditions[1:] else ""


def _effort(searches: Sequence[Search]) -> str:
    """What was spent, which may be less than was planned."""
    trials = counted(sum(len(search.records) for search in searches), "trial")
    if not (schedule := searches[0].problem.schedule).promotes:
        return f"{trials} in all" if searches[1:] else trials
    used, total = sum(search.spent for search in searches), schedule.total * len(searches)
    given = sum(results.given_drops(search) for search in searches)
    return f"{trials} in {used:,} scored drops, on a budget of {total:,}" + (
        f", with {given:,} more from earlier results" if given else ""
    )


def _statistics(run: Run, comparison: Comparison) -> list[str]:
    problem, count = comparison.problem, comparison.ours.on().drops
    if not comparison.is_over_drops:
        noise = "Intervals, where given, span 1.96 standard errors of the simulator's noise."
        scope = "All results are for this one case."
        return [scope, noise] if any(comparison.ours.on().stderr.values()) else [scope]
    unit, each = problem.cases.noun, _of_each(comparison)
    which = ", which no search saw" if comparison.test else ", which the searches also used"
    if comparison.test and run.repeated_test_drops:
        which = f", of which {run.repeated_test_drops} in all repeat a drop that a scheme saw"
    pooled = "UEs and steps" if problem.conditions[0].steps > 1 else "UEs"
    found = [
        f"Every scheme is scored on the same {counted(count, unit)}{each}{which}.",
        f"Percentiles pool the {pooled} of all {unit}s.",
    ]
    if count < LEAST_DROPS:
        return [*found, f"With fewer than {LEAST_DROPS} {unit}s, we give no intervals."]
    return [
        *found,
        f"The 95% intervals use Student's t with {count - 1} degrees of freedom, and a standard "
        f"error from {RESAMPLES} bootstrap resamples of whole {unit}s. With n {unit}s, that error "
        "is multiplied by √(n/(n-1)) for a mean, by n/(n-1) for a percentile, and by 1 for a ratio "
        "of percentiles.",
        f"For a gain, both schemes are resampled on the same {unit}s, and the interval is that of "
        "the logarithm of their ratio.",
    ]
