"""From runs to their report. The solvers and the replays run here, as the report runs nothing."""

from collections.abc import Sequence
from pathlib import Path

from plotly.graph_objects import Figure

from cf_ax.api.exports import require_outside
from cf_ax.report.digest import Digest
from cf_ax.report.figures import paper
from cf_ax.report.pages import page
from cf_ax.scenario.pieces import OURS
from cf_ax.storage.run import Run
from cf_ax.storage.search import Search
from cf_ax.study.replays import replays
from cf_ax.study.yardsticks import yardsticks_of
from cf_ax.threads import one_thread


def write(run: Run, others: Sequence[Run], path: Path) -> None:
    require_outside(run, path)
    with one_thread():
        page.write_report(digests(run, others), path)


def figures(run: Run, others: Sequence[Run], style: str | None) -> dict[str, Figure]:
    paper.require_style(style)
    with one_thread():
        found = page.figures(digests(run, others))
    return {key: paper.restyled(each, style) for key, each in found.items()} if style else found


def digests(run: Run, others: Sequence[Run] = ()) -> list[Digest]:
    """One for each search of ours. Another run adds its search of the same key, or its first."""

    def digest(search: Search) -> Digest:
        layers = [search, *(other.searches.get(search.key, other.main) for other in others)]
        return Digest(layers, yardsticks_of(search.problem), replays(search))

    return [digest(run.searches[key]) for key in run.lineup.keys_of(OURS)]
