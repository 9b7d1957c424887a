import signal
import sys
import warnings

import pytest

from cf_ax.cli.main import main


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs a command line in this process. Returns its stdout, or its stderr if it must fail."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
    handler = signal.getsignal(signal.SIGTERM)

    def call(line, code=0):
        monkeypatch.setattr(sys, "argv", ["cf-ax", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        assert stop.value.code == code, err
        return err if code else out

    yield call
    signal.signal(signal.SIGTERM, handler)
