"""What a run remembers beside its results: the state of the user's code, and its choices."""

from pydantic import BaseModel


class CodeNote(BaseModel):
    """`version` counts the edits that results are kept apart for."""

    fingerprint: str
    version: int = 0


class Notes(BaseModel):
    """Searches are named as by `Search.name`.

    Attributes:
        code: By slot.
        kept: By search, the version of the code at which the user chose to keep older results.
        suggested: By search, the trial that was tested, and the `Search.state` that it was from.
        stopped: By search, why it ended before its last trial.
    """

    code: dict[str, CodeNote] = {}
    kept: dict[str, int] = {}
    suggested: dict[str, tuple[int, list[int]]] = {}
    stopped: dict[str, str] = {}
