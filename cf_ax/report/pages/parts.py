"""What a page is made of. Every string is plain text, which the templates escape."""

from collections.abc import Sequence
from dataclasses import dataclass

from plotly.graph_objects import Figure


@dataclass(frozen=True, eq=False)
class Panel:
    """A figure under its stable key, or only a `caption` that says why there is none."""

    key: str
    title: str
    figure: Figure | None
    caption: str = ""
    wide: bool = False


@dataclass(frozen=True)
class Table:
    """The first `words` columns hold text and the rest numbers.

    Attributes:
        trials: For each row, the trial whose allocation a click on it shows, if any.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int = 1
    caption: str = ""
    trials: Sequence[int | None] = ()


@dataclass(frozen=True, eq=False)
class Section:
    key: str
    title: str
    paragraphs: Sequence[str] = ()
    panels: Sequence[Panel] = ()
    tables: Sequence[Table] = ()
