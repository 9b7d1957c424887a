"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Scenario = Annotated[str, Argument(help="A name from `cf-ax scenarios`, or a TOML file.")]
RunPath = Annotated[Path, Argument(metavar="RUN", help="A run's folder, or its experiment.json.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Trials = Annotated[int | None, Option(help="How many trials a run has in all.")]
Space = Annotated[str | None, Option(help="policy or links.")]
Batch = Annotated[int | None, Option(help="Choose this many trials before seeing their results.")]
Workers = Annotated[int | None, Option(help="Use a local Dask cluster of this many processes.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use this Dask scheduler.")]
Report = Annotated[bool, Option(help="Write report.html at the end.")]
