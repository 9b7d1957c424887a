"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Scenario = Annotated[
    str, Argument(help="A name from `cf-ax scenarios`, a TOML file, or a network file.")
]
RunPath = Annotated[Path, Argument(metavar="RUN", help="A run's folder, or its experiment.json.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Trials = Annotated[int | None, Option(help="How many trials a run has in all.")]
Space = Annotated[str | None, Option(help="A built-in scheme, such as open-loop or feedback.")]
Batch = Annotated[int | None, Option(help="Choose this many trials before seeing their results.")]
Workers = Annotated[int | None, Option(help="Evaluate in this many processes.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use this Dask scheduler.")]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="A network key, such as unit=dB, or any as in radio.split=0.3; repeatable.",
    ),
]
Point = Annotated[
    list[str] | None, Option("--parameter", metavar="NAME=VALUE", help="A parameter; repeatable.")
]
Allow = Annotated[bool, Option("--allow-simulator", help="Run the code that is named in the run.")]
Budget = Annotated[
    int | None, Option(help="In place of --trials: simulator calls for each scheme.")
]
TestDrops = Annotated[bool, Option("--test", help="On the test drops.")]
Condition = Annotated[
    list[str] | None, Option("--condition", metavar="KEY=VALUE", help="A swept key; repeatable.")
]
Best = Annotated[str | None, Option(metavar="METRIC", help="The best trial by this metric.")]
ResultFile = Annotated[Path | None, Option(metavar="FILE", help="A .json, .npz or .mat.")]
TimeBudget = Annotated[float | None, Option(help="Start no trial after this many seconds.")]
Report = Annotated[bool, Option(help="Write report.html at the end.")]
