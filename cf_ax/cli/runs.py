"""The commands that make and read runs."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import cf_ax
from cf_ax.cli.options import Batch, Report, RunPath, Scenario, Scheduler, Space, Trials, Workers


def run(
    scenario: Scenario,
    out: Annotated[Path, Option(metavar="RUN", help="A new folder for the run.")],
    trials: Trials = None,
    seed: Annotated[int | None, Option(help="The seed of the search.")] = None,
    space: Space = None,
    strategy: Annotated[str | None, Option(help="nehvi, ehvi, parego, sobol or emulator.")] = None,
    batch: Batch = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    report: Report = True,
) -> None:
    """Optimise a scenario. The options override its search settings."""
    study = cf_ax.launch(
        scenario,
        out,
        trials,
        seed=seed,
        space=space,
        strategy=strategy,
        batch=batch,
        workers=workers,
        scheduler=scheduler,
    )
    _conclude(study, report)


def resume(
    path: RunPath,
    trials: Trials = None,
    allow_simulator: Annotated[
        bool, Option("--allow-simulator", help="Run the command or import saved in the run.")
    ] = False,
    simulator: Annotated[
        Path | None, Option(metavar="SCENARIO", help="Use the simulator of this TOML file instead.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    report: Report = True,
) -> None:
    """Finish a run, or extend it to a new total of trials."""
    study = cf_ax.resume(
        path,
        trials,
        simulator=simulator,
        allow_simulator=allow_simulator,
        workers=workers,
        scheduler=scheduler,
    )
    _conclude(study, report)


def _conclude(study: "cf_ax.Study", with_report: bool) -> None:
    print(study, flush=True)
    if study.trials().empty:
        print("The scenario names no simulator: go on with `cf-ax ask` and `cf-ax tell`.")
    elif with_report:
        print("Writing the report ...", file=sys.stderr)
        print(f"Report: {study.report()}")


def ask(
    path: RunPath,
    out: Annotated[Path, Option(metavar="FILE", help="Where to write the allocation.")],
) -> None:
    """Write the next allocation to try on a testbed, and print its trial number."""
    from cf_ax.files.formats.writers import output_suffix

    output_suffix(out)
    study = cf_ax.load(path)
    trial = study.ask().trial
    print(trial)
    study.export(out, trial=trial)


def tell(
    path: RunPath,
    trial: Annotated[int, Argument(help="The number that `ask` printed.")],
    result: Annotated[Path | None, Option(metavar="FILE", help="A .json, .npz or .mat.")] = None,
    failed: Annotated[str | None, Option(metavar="REASON", help="The trial failed.")] = None,
) -> None:
    """Give the result of a trial that `ask` started."""
    study = cf_ax.load(path)
    study.tell(trial, result, failed=failed)
    print(study)


def report(
    paths: Annotated[list[Path], Argument(metavar="RUN...", help="Later runs overlay the first.")],
    out: Annotated[Path | None, Option(metavar="FILE", help="Default: RUN/report.html.")] = None,
    figures: Annotated[
        Path | None, Option(metavar="FOLDER", help="Also save each figure here; needs Chrome.")
    ] = None,
    figure_format: Annotated[str, Option(help="svg, pdf or png.")] = "svg",
) -> None:
    """Write the offline HTML report of one run or several, and print its path."""
    first, *others = map(cf_ax.load, paths)
    print(first.report(out, others=others))
    if figures is not None:
        from cf_ax.report.figures.images import write_images

        for path in write_images(first.figures(others=others), figures, figure_format):
            print(path)


def export(
    path: RunPath,
    out: Annotated[Path, Option(metavar="FILE", help="A .csv, .tsv, .xlsx, .npz or .mat file.")],
    trial: Annotated[int | None, Option(help="This trial's allocation.")] = None,
    best: Annotated[str | None, Option(metavar="METRIC", help="The best one by a metric.")] = None,
    front: Annotated[bool, Option("--front", help="Every allocation on the front.")] = False,
) -> None:
    """Write the table of trials, or allocations."""
    print(cf_ax.load(path).export(out, trial=trial, best=best, front=front))


def compare(
    scenarios: Annotated[list[str], Argument(metavar="SCENARIO...", help="Names or TOML files.")],
    out: Annotated[Path, Option(metavar="FOLDER", help="The same command again resumes in it.")],
    strategies: Annotated[str, Option(metavar="A,B")] = "sobol,nehvi",
    seeds: Annotated[int, Option(help="How many seeds, from 0.")] = 5,
    trials: Trials = None,
    space: Space = None,
    batch: Batch = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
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
