"""One writer at a time. Brief ones take turns, and nobody waits for a search."""

import errno
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLease, Timeout

from cf_ax.errors import InputError, RunError
from cf_ax.files.formats.writers import delete

LOCK = ".lock"
_LEASE = ".lease"
_SEARCHING = ".searching"

_GLANCE_S = 1.0
_TURN_S = 600.0
_LEASE_S = 20.0
_NO_FLOCK = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP}


@contextmanager
def locked(folder: Path) -> Iterator[Callable[[], None]]:
    """Hold a run's lock. Yields a check, for before each write, that it is still held.

    The operating system's lock ends with its process. A file system without one, as Lustre or NFS
    may be, gets a lease: a file that its holder keeps touching, and others take once that stops.
    """
    with ExitStack() as stack:
        lock: BaseFileLock = FileLock(folder / LOCK, fallback_to_soft=False)
        try:
            _acquire(folder, lock, _GLANCE_S)
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                raise
            lock = SoftFileLease(folder / _LEASE, lease_duration=_LEASE_S)
            _acquire(folder, lock, _LEASE_S + 2 * _GLANCE_S)
        stack.callback(lock.release)
        delete(folder / _SEARCHING)  # left by a search that was killed
        yield lambda: _require_held(folder, lock)


@contextmanager
def searching(folder: Path) -> Iterator[None]:
    """Tell other writers that the lock's holder will be long."""
    (folder / _SEARCHING).touch()
    try:
        yield
    finally:
        delete(folder / _SEARCHING)


def _acquire(folder: Path, lock: BaseFileLock, alive_after_s: float) -> None:
    """`alive_after_s` is how long a wait shows that the holder is alive."""
    with suppress(Timeout):
        lock.acquire(_GLANCE_S)
        return
    if alive_after_s > _GLANCE_S or not (folder / _SEARCHING).exists():
        print(f"Waiting for another process that is writing to {folder} ...", file=sys.stderr)
    waited_s, step_s = _GLANCE_S, alive_after_s
    while waited_s < alive_after_s or (waited_s < _TURN_S and not (folder / _SEARCHING).exists()):
        with suppress(Timeout):
            lock.acquire(step_s)
            return
        waited_s += step_s
    raise InputError(
        f"the run {folder} is locked: another process is writing to it. "
        "Wait for it or stop it; report and export work meanwhile"
    )


def _require_held(folder: Path, lock: BaseFileLock) -> None:
    """A lease lapses if its process is suspended, or is held up in compiled code."""
    if isinstance(lock, SoftFileLease):
        with suppress(FileNotFoundError):
            if str(lock.token).encode() in (folder / _LEASE).read_bytes():
                return
        raise RunError(f"another process took over the run {folder} while this one was suspended")
