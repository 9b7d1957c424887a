"""The page that sets strategies side by side, over seeds."""

from pathlib import Path

import pandas as pd
from scipy.special import stdtrit

from cf_ax.report.figures.convergence import comparison_figures, objective_figure
from cf_ax.report.pages.output import PageTable, Panel, Section, write_page
from cf_ax.report.wording import BUILT_IN, change, counted, number, percent, without_paths

_LEAST_SEEDS = 5
_FEW_SEEDS = (
    f"Too few seeds: with under {_LEAST_SEEDS}, luck can decide which strategy leads. Run the same "
    "command with more --seeds, and it keeps the runs that it has."
)
_WORDS = {
    "best": ("The first objective", "The best trial so far, within any constraints."),
    "log_hv_difference": (
        "Distance from the reference front",
        "Lower is better: a step of 1 is ten times closer.",
    ),
    "total_se": ("Total SE", "The best feasible trial so far."),
    "total_se_share": (
        "Total SE, normalised",
        "As a share of each network's best known total SE, so that the networks share one scale.",
    ),
}


def write_comparison(curves: pd.DataFrame, summary: pd.DataFrame, path: Path) -> None:
    """One offline HTML file."""
    scenarios = [rows for _, rows in curves.groupby("scenario", sort=False)]
    panels = [panel for at, rows in enumerate(scenarios) for panel in _panels(rows, at)]
    text = (
        "Hypervolume is the size of the region that a run's best trade-offs cover. "
        "Lines are medians over the seeds, and bands span the quartiles. Trials are scored without "
        "any added noise. The reference is exact on one link. Elsewhere it is the best known: the "
        "front of the gradient solver, where that applies, and of all the runs together."
    )
    sections = [
        Section("conclusion", "Conclusion", list(map(_conclusion, scenarios))),
        Section("summary", "At the last trial", tables=[_table(summary)]),
        Section("curves", "By trial", [text], panels),
    ]
    facts = [
        counted(summary["scenario"].nunique(), "scenario"),
        counted(summary.seeds.max(), "seed"),
    ]
    write_page(
        path,
        "comparison.html.j2",
        panels,
        title="Strategies compared",
        description=", ".join(summary["strategy"].unique()),
        facts=facts,
        warnings=[_FEW_SEEDS] if summary.seeds.min() < _LEAST_SEEDS else [],
        sections=sections,
    )


def _panels(rows: pd.DataFrame, position: int) -> list[Panel]:
    """Of one scenario. Its name is the page's own text, which wraps where a plot's is cut."""
    figures = comparison_figures(rows)
    if set(rows["objective"]) != {"total_se"}:
        figures = {"best": objective_figure(rows)} | figures
    panels = []
    for column, figure in figures.items():
        if rows[column].notna().any():
            figure.layout.annotations, figure.layout.height = (), None
            figure.update_layout(legend_y=1.01, margin_t=24)
            key, (title, caption) = f"{column}_{position}" if position else column, _WORDS[column]
            panels.append(Panel(key, f"{_name(rows)}: {title}", figure, caption))
    return panels


def _name(rows: pd.DataFrame) -> str:
    return without_paths(str(rows["scenario"].iloc[0]))


def _conclusion(rows: pd.DataFrame) -> str:
    """The leading strategy of one scenario against the next, paired by seed."""
    last = rows.groupby(["strategy", "seed"], sort=False).tail(1)
    shares = last.pivot(index="seed", columns="strategy", values="hypervolume_share").dropna()
    if shares.empty:
        return f"{_name(rows)}: no trial beats the thresholds, so no strategy leads."
    medians = shares.median().sort_values(ascending=False)
    first, *others = medians.index
    text = f"{_name(rows)}: {first} reaches {percent(medians[first])} of the reference hypervolume"
    if not others:
        return f"{text}. There is no other strategy to compare it with."
    lead = shares[first] - shares[others[0]]
    text += (
        f", and the next, {others[0]}, {percent(medians[others[0]])}. It is ahead on "
        f"{(lead > 0).sum()} of {counted(len(lead), 'seed')}"
    )
    if len(lead) < _LEAST_SEEDS:
        return f"{text}, which is too few to name a winner."
    half = stdtrit(len(lead) - 1, 0.975) * lead.sem()
    low, high = 100 * (lead.mean() - half), 100 * (lead.mean() + half)
    verdict = f"{first} is the better" if low > 0 else "these seeds do not show it to be the better"
    bounds = f"{low:+.1f} to {high:+.1f} points"
    return f"{text}. Its mean lead has a 95% interval of {bounds}, so {verdict}."


def _table(summary: pd.DataFrame) -> PageTable:
    columns = {
        "Scenario": summary["scenario"].astype(str).map(without_paths),
        "Space": summary["space"],
        "Strategy": summary["strategy"],
        "First objective": summary["objective"].map(BUILT_IN.label),
        "Its best value": summary["best"].map(lambda value: number(value, 4)),
    }
    caption = "Medians over the seeds."
    if "ratio_to_best_rule" in summary:
        columns["Against the strongest rival"] = summary["ratio_to_best_rule"].map(
            lambda r: change(r, 1)
        )
        caption += (
            " The gain is for each run's suggested trial, on the test drops if the "
            "scenario has any. All else is from the searched drops."
        )
    quartiles = summary["share_q25"].map(percent) + " to " + summary["share_q75"].map(percent)
    columns |= {
        "Seeds": summary["seeds"],
        "Trials": summary["trials"],
        "Reference": summary["reference"],
        "Hypervolume, of reference": summary["hypervolume_share"].map(percent),
        "Quartiles": quartiles,
        "log₁₀ difference": summary["log_hv_difference"].map("{:.2f}".format),
    }
    if summary["total_se"].notna().any():
        columns[BUILT_IN.titled("total_se")] = summary["total_se"].map(
            lambda value: number(value, 4)
        )
        columns["Of best known"] = summary["total_se_share"].map(percent)
    rows = [list(map(str, row)) for row in zip(*columns.values(), strict=True)]
    return PageTable("", list(columns), rows, 4, caption)
