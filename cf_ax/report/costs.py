"""What a study cost and what its schemes learnt beforehand, in sentences."""

from collections import Counter
from collections.abc import Sequence

from cf_ax.report.wording import counted, listed, number
from cf_ax.scenario.training import TypicalSe, trainer_of
from cf_ax.schemes.typical_se import LOAD_EXPONENT
from cf_ax.storage.run import Run
from cf_ax.storage.search import Search
from cf_ax.study.costs import calls_of, trainings_of


def simulator_calls(run: Run, by_scheme: bool = False) -> str:
    """Say how often the simulator was really called, which may be far more than the budget."""
    calls: Counter[str] = Counter()
    for search in run.searches.values():
        calls[search.problem.label] += calls_of(search, search.problem.conditions)
    total = counted(calls.total(), "simulator call")
    text = f"The study made {'at least ' if run.ledger.has_uncounted else ''}{total}"
    if not by_scheme:
        return f"{text} in all."
    text += ", counting every round of feedback, step of an episode, confirmation and test"
    parts = [f"{count:,} for {label}" for label, count in calls.items()]
    return f"{text}: {listed(parts)}." if parts[1:] else f"{text}."


def training(run: Run) -> list[str]:
    """Say how long each trained scheme took."""
    found = []
    for search in run.searches.values():
        problem, trainer = search.problem, trainer_of(search.problem)
        if problem.scheme.weights_file is not None:
            found.append(f"{problem.label} uses weights that were trained elsewhere.")
        elif trainer and trainer.learns and (notes := trainings_of(search)):
            drops = sum(len(condition.training_cases) for condition in problem.conditions)
            times = "once" if len(notes) == 1 else f"{len(notes)} times"
            seconds = number(sum(note.duration_s for note in notes), 2)
            found.append(
                f"{problem.label} was trained {times}, in {seconds} s, on {counted(drops, 'drop')} "
                "that were neither searched nor tested on."
            )
    return list(dict.fromkeys(found))


def typical_se(searches: Sequence[Search]) -> list[str]:
    """Say which typical SE a scheme measured in each condition, and then how it is carried over."""
    values = []
    for search in searches:
        store, trainer = search.store.ledger.weights, trainer_of(search.problem)
        if isinstance(trainer, TypicalSe) and (weights := store.get(store.name(trainer, {}))):
            for condition, se in zip(search.problem.conditions, weights["typical_se"], strict=True):
                values.append(
                    f"{se:.4g} with {condition.label}" if condition.values else f"{se:.4g}"
                )
    if not values:
        return []
    exponent = searches[0].space.fixed.get("load_exponent", LOAD_EXPONENT)
    if "load_exponent" in searches[0].space.names:
        exponent = "load_exponent"
    return [
        f"The typical SE of {searches[0].problem.label}, measured on the searched drops, is "
        f"{listed(values)}.",
        f"Beyond the measured loads, the typical SE falls as (UEs per AP)^{exponent}.",
    ]
