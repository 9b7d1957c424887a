"""The commands that make, steer and read runs."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import cf_ax
from cf_ax.cli import options
from cf_ax.cli.options import scenario_with, values_of
from cf_ax.errors import InputError
from cf_ax.importing import paused_collector


def run(
    scenario: options.Scenario,
    out: Annotated[Path, Option(metavar="RUN", help="A new folder for the run.")],
    trials: options.Trials = None,
    budget: options.Budget = None,
    seed: Annotated[int | None, Option(help="The seed of the search.")] = None,
    space: options.Space = None,
    strategy: Annotated[str | None, Option(help="Such as nehvi, sobol, ax or emulator.")] = None,
    batch: options.Batch = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    settings: options.Settings = None,
    warm_start: Annotated[
        Path | None, Option(metavar="RUN_OR_TABLE", help="Start from these earlier results.")
    ] = None,
    time_budget_s: options.TimeBudget = None,
    report: options.Report = True,
) -> None:
    """Optimise a scenario. The options override its search settings."""
    with paused_collector():
        from cf_ax.api.launching import with_search

    study = cf_ax.launch(
        with_search(scenario_with(scenario, settings), time_budget_s=time_budget_s),
        out,
        trials,
        budget=budget,
        seed=seed,
        space=space,
        strategy=strategy,
        batch=batch,
        warm_start=warm_start,
        workers=workers,
        scheduler=scheduler,
    )
    _conclude(study, report)


def resume(
    path: options.RunPath,
    trials: options.Trials = None,
    budget: options.Budget = None,
    allow_simulator: options.Allow = False,
    edited: Annotated[
        str | None, Option(help="If your code has changed: keep its earlier results, or rescore.")
    ] = None,
    simulator: Annotated[
        Path | None, Option(metavar="SCENARIO", help="Use the simulator of this TOML file instead.")
    ] = None,
    policy: Annotated[
        Path | None, Option(metavar="SCENARIO", help="Use the policy of this TOML file instead.")
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    time_budget_s: options.TimeBudget = None,
    report: options.Report = True,
) -> None:
    """Finish a run, or extend it to a new total of trials."""
    study = cf_ax.resume(
        path,
        trials,
        budget=budget,
        edited=edited,
        simulator=simulator,
        policy=policy,
        allow_simulator=allow_simulator,
        time_budget_s=time_budget_s,
        workers=workers,
        scheduler=scheduler,
    )
    _conclude(study, report)


def _conclude(study: "cf_ax.Study", with_report: bool) -> None:
    print(study, flush=True)
    spec = study.scenario.simulator
    if spec and not spec.names_code and len(study.trials()) < study.scenario.search.trials:
        print("The scenario names no simulator: go on with `cf-ax ask` and `cf-ax tell`.")
    elif with_report:
        print("Writing the report ...", file=sys.stderr)
        print(f"Report: {study.report()}")


def report(
    paths: Annotated[list[Path], Argument(metavar="RUN...", help="Later runs overlay the first.")],
    out: Annotated[Path | None, Option(metavar="FILE", help="Default: RUN/report.html.")] = None,
    figures: Annotated[
        Path | None, Option(metavar="FOLDER", help="Also save each figure here; needs Chrome.")
    ] = None,
    figure_format: Annotated[
        str | None, Option(help="svg, pdf or png. Default: svg, or pdf with a style.")
    ] = None,
    style: Annotated[
        str | None, Option(help="ieee: figures for one column of a paper, each with a CSV.")
    ] = None,
) -> None:
    """Write the offline HTML report of one run or several, and print its path."""
    from cf_ax.report.figures import paper

    paper.require_style(style)
    if style is not None and figures is None:
        raise InputError("--style is for saved figures: give --figures FOLDER too")
    first, *others = map(cf_ax.load, paths)
    print(first.report(out, others=others))
    if figures is not None:
        drawn = first.figures(others=others, style=style)
        saved = paper.write_images(drawn, figures, figure_format or ("pdf" if style else "svg"))
        print(*saved, *(paper.write_data(drawn, figures) if style else ()), sep="\n")


def export(
    path: options.RunPath,
    out: Annotated[
        Path, Option(metavar="FILE", help="A .csv, .tsv, .xlsx, .npz, .mat or .tex file.")
    ],
    trial: Annotated[int | None, Option(help="This trial's allocation.")] = None,
    best: options.Best = None,
    front: Annotated[bool, Option("--front", help="Every allocation on the front.")] = False,
    test: Annotated[bool, Option("--test", help="Each UE's SE on the test drops.")] = False,
    weights: Annotated[bool, Option("--weights", help="The trained scheme's weights.")] = False,
    calibrated: Annotated[
        bool, Option("--calibrated", help="The network with the emulator's fitted gains.")
    ] = False,
    rival: options.Rival = None,
) -> None:
    """Write the table of trials, or allocations; or to a .tex file, the table of schemes."""
    study = _of(cf_ax.load(path), rival)
    kinds = {"front": front, "test": test, "weights": weights, "calibrated": calibrated}
    print(study.export(out, trial=trial, best=best, **kinds))


def apply(
    path: options.RunPath,
    network_file: Annotated[Path, Argument(help="The network to set the powers of.")],
    out: Annotated[Path, Option(metavar="FILE", help="Where to write the allocation.")],
    trial: Annotated[
        int | None, Option(help="This trial's policy. Default: the suggested.")
    ] = None,
    best: options.Best = None,
    rival: options.Rival = None,
    condition: options.Condition = None,
    settings: options.Settings = None,
    allow_simulator: options.Allow = False,
) -> None:
    """Take a tuned policy to another network, and write its allocation there."""
    from cf_ax.api.exports import write_applied
    from cf_ax.files.formats.writers import output_suffix

    if trial is not None and best is not None:
        raise InputError("choose one of --trial and --best")
    output_suffix(out)
    study = cf_ax.load(path, allow_simulator=allow_simulator)
    wanted = values_of(condition) or None
    trial = trial if best is None else study.tuning(rival, wanted).best(best).trial
    policy = study.policy(trial, rival=rival, condition=wanted)
    write_applied(study._run, policy, network_file, values_of(settings), out)
    print(out)


def compare(
    scenarios: Annotated[list[str], Argument(metavar="SCENARIO...", help="Names or TOML files.")],
    out: Annotated[Path, Option(metavar="FOLDER", help="The same command again resumes in it.")],
    strategies: Annotated[str, Option(metavar="A,B")] = "sobol,nehvi",
    seeds: Annotated[int, Option(help="How many seeds, from 0.")] = 5,
    trials: options.Trials = None,
    space: options.Space = None,
    batch: options.Batch = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Run strategies over seeds, and plot how they converge."""
    summary = cf_ax.compare(
        scenarios,
        [name.strip() for name in strategies.split(",")],
        seeds,
        out,
        trials=trials,
        space=space,
        batch=batch,
        workers=workers,
        scheduler=scheduler,
    )
    print(summary.to_string(index=False, float_format="{:.4g}".format))
    print(f"Plots: {out / 'compare.html'}")


def ask(
    path: options.RunPath,
    out: Annotated[
        Path, Option(metavar="FILE", help="Where to write the allocation or parameters.")
    ],
    allow_simulator: options.Allow = False,
    rival: options.Rival = None,
) -> None:
    """Write the next point to try on a testbed, and print its trial number."""
    from cf_ax.deployments.access import decision_of
    from cf_ax.files.formats.writers import output_suffix, write_for_program

    as_json = out.suffix == ".json"
    if not as_json:
        output_suffix(out)
    study = _of(cf_ax.load(path, allow_simulator=allow_simulator), rival)
    study._run.require_outside(out)
    due = study.ask()
    print(due.trial)
    if as_json:
        arrays = {} if due.allocation is None else due.allocation.arrays()
        if due.network is not None and study.scenario.access is not None:
            arrays |= decision_of(due.network)
        own = {name: due.parameters[name] for name in study._first.scenario.parameters}
        write_for_program(out, {"trial": due.trial, **own, **arrays})
    else:
        study.export(out, trial=due.trial)


def tell(
    path: options.RunPath,
    trial: Annotated[int, Argument(help="The number that `ask` printed.")],
    result: options.ResultFile = None,
    failed: Annotated[str | None, Option(metavar="REASON", help="The trial failed.")] = None,
    rival: options.Rival = None,
) -> None:
    """Give the result of a trial that `ask` started."""
    study = cf_ax.load(path)
    _of(study, rival).tell(trial, result, failed=failed)
    print(study)


def add(
    path: options.RunPath, parameters: options.Point = None, result: options.ResultFile = None
) -> None:
    """Queue a point, or record its earlier result, and print its trial number."""
    print(cf_ax.load(path).add(values_of(parameters), result))


def discard(
    path: options.RunPath,
    trial: Annotated[int, Argument(help="The trial whose result is wrong.")],
    reason: Annotated[str, Argument(help="Why. It is kept in the journal, with the result.")],
) -> None:
    """Set a trial aside, without erasing it."""
    study = cf_ax.load(path)
    study.discard(trial, reason)
    print(study)


def _of(study: "cf_ax.Study", rival: str | None) -> "cf_ax.Study":
    return study if rival is None else study.tuning(rival)
