"""A simulator that is a program: it reads an allocation file and writes a result file."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cf_ax.errors import RunError
from cf_ax.files.formats.writers import write_for_program
from cf_ax.files.results import read_result
from cf_ax.radio.allocation import Allocation
from cf_ax.radio.network import Network
from cf_ax.scenario.spec import SimulatorSpec


@dataclass(frozen=True)
class Command:
    """Runs without a shell. See docs/simulators.md for the placeholders."""

    spec: SimulatorSpec

    def __call__(self, allocation: Allocation, seed: int, network: Network) -> Any:
        words = list(self.spec.command or ())
        if not any("{allocation}" in word for word in words):
            words += ["{allocation}", "{result}"]
        with tempfile.TemporaryDirectory(prefix="cf-ax-") as name:
            folder, suffix = Path(name), self.spec.file_format
            paths = {key: folder / f"{key}.{suffix}" for key in ("allocation", "result", "network")}
            write_for_program(paths["allocation"], {**allocation.arrays(), "seed": float(seed)})
            if any("{network}" in word for word in words):
                write_for_program(paths["network"], vars(network))
            for key, value in {**paths, "seed": seed, "python": sys.executable}.items():
                words = [word.replace(f"{{{key}}}", str(value)) for word in words]
            printed = self._execute(words, folder)
            if paths["result"].exists():
                return read_result(paths["result"])
        with suppress(ValueError, IndexError):
            return json.loads(printed.strip().splitlines()[-1])
        raise RunError("the command wrote no result file, and its last line of output is not JSON")

    def _execute(self, words: list[str], folder: Path) -> str:
        """Output goes to files, as a pipe would block while a child of the program lives on."""
        out, err = folder / "stdout", folder / "stderr"
        with out.open("wb") as stdout, err.open("wb") as stderr:
            process = subprocess.Popen(
                words,
                cwd=self.spec.folder,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        try:
            code = process.wait(self.spec.timeout_s)
        except subprocess.TimeoutExpired:
            raise RunError(f"the command timed out after {self.spec.timeout_s:g} s") from None
        finally:
            if process.returncode is None:
                _kill(process)
        if code != 0:
            said = (_tail(err, 1000) or _tail(out, 1000)).strip()
            raise RunError(f"the command exited with code {code}" + (f": {said}" if said else ""))
        return _tail(out, 2**24)


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """End the program and whatever it started."""
    with suppress(ProcessLookupError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def _tail(path: Path, size: int) -> str:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - size, 0))
        return file.read().decode(errors="replace")
