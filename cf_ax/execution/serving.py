"""The process that runs one of the user's functions, and the messages that it exchanges.

It gets a `UserFunction`, and replies "ready" with the names of the arguments that the
function takes. For each set of arguments it replies "begun", then "returned" or "failed". In
between it may ask its owner to "call" an argument that is itself a function, and hand it the
"state" that the function has left.
"""

import os
import pickle
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from numbers import Number
from typing import IO, Any

import cloudpickle
import numpy as np

from cf_ax.errors import CfAxError
from cf_ax.usercode.functions import State, reason_of

_KNOWN_PACKAGES = ("numpy", "torch", "pandas", "cf_ax")


def send(pipe: IO[bytes], message: Any) -> None:
    """Pickled twice, so that a message that cannot be read does not spoil those after it."""
    pickle.dump(pickle.dumps(message), pipe)
    pipe.flush()


def serve() -> None:
    """The pipes are taken off standard input and output, which the function may use."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    with suppress(EOFError, BrokenPipeError):
        _answer(requests, replies)


def _answer(requests: IO[bytes], replies: IO[bytes]) -> None:
    def receive() -> Any:
        return pickle.loads(pickle.load(requests))

    def call_back(name: str, *arguments: Any, **keywords: Any) -> Any:
        send(replies, ("call", (name, _plain(arguments), _plain(keywords))))
        if isinstance(result := receive(), Exception):
            raise result
        return result

    try:
        function = receive().bound()
    except CfAxError as error:
        send(replies, ("failed", str(error)))
        return
    send(replies, ("ready", function.takes))
    while (request := receive()) is not None:
        values, callbacks = request
        send(replies, ("begun", None))
        try:
            if (state := values.get("state")) is not None and state.packed is not None:
                state = values["state"] = State(pickle.loads(state.packed))
            answer = function(values | {name: partial(call_back, name) for name in callbacks})
            if state is not None:
                send(replies, ("state", cloudpickle.dumps(dict(state))))
            send(replies, ("returned", _plain(answer)))
        except (Exception, SystemExit) as error:
            send(replies, ("failed", reason_of(error)))


def _plain(value: Any) -> Any:
    """An answer without the user's own classes, which the owner may be unable to import."""
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return (tuple if isinstance(value, tuple) else list)(map(_plain, value))
    package = type(value).__module__.partition(".")[0]
    if package in _KNOWN_PACKAGES or (package == "builtins" and isinstance(value, Number | str)):
        return value
    with suppress(Exception):
        return None if value is None else np.asarray(value, dtype=float)
    return repr(value)
