"""cf-ax as a guest in the user's process: their torch settings, and their standard error."""

import os
import pty
import sys
import termios
from contextlib import contextmanager

import numpy as np
import pytest
import torch

import cf_ax
from cf_ax.study import progress
from tests.support import journal, small

pytestmark = pytest.mark.slow


@contextmanager
def setting(setter, value, usual):
    setter(value)
    try:
        yield
    finally:
        setter(usual)


SETTINGS = {
    "no gradients": lambda: setting(torch.set_grad_enabled, False, True),
    "inference": torch.inference_mode,
    "half precision": lambda: setting(torch.set_default_dtype, torch.float16, torch.float32),
    "another device": lambda: setting(torch.set_default_device, "meta", None),
    "autocast": lambda: torch.autocast("cpu"),
    "anomalies": lambda: torch.autograd.set_detect_anomaly(True),
    "determinism": lambda: setting(torch.use_deterministic_algorithms, True, False),
}


def torch_state():
    return (
        torch.is_grad_enabled(),
        torch.is_inference_mode_enabled(),
        torch.get_default_dtype(),
        torch.get_default_device(),
        torch.is_autocast_enabled("cpu"),
        torch.is_anomaly_enabled(),
        torch.are_deterministic_algorithms_enabled(),
        torch.get_num_threads(),
        torch.get_rng_state().tolist(),
    )


def work(folder):
    """What the public functions give, and the settings that the user's simulator saw."""
    seen, scenario = [], small(radio={"processing": "l-mmse", "realizations": 20})

    def simulator(allocation):
        seen.append(torch_state())
        return cf_ax.evaluate(scenario, allocation)

    study = cf_ax.launch(scenario, folder, 5, simulator=simulator, progress=False, rivals={})
    predicted = study.predict(study.allocation(4)).mean
    solved = cf_ax.solve("link-powers", "total_se").allocation.p_ul_mw.tolist()
    return (journal(folder), study.best().total_se, predicted, solved), seen


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    return work(tmp_path_factory.mktemp("usual"))[0]


@pytest.mark.parametrize("name", SETTINGS)
def test_the_users_torch_settings_change_nothing_and_stay_theirs(tmp_path, usual, name):
    with SETTINGS[name]():
        theirs = torch_state()
        results, seen = work(tmp_path)
        assert len(seen) >= 5
        assert all(state == theirs for state in [*seen, torch_state()])
    assert results == usual


def test_a_simulator_may_change_the_settings_itself(tmp_path):
    def simulator(allocation):
        torch.set_grad_enabled(False)
        return np.log1p(allocation.p_ul_mw), np.ones(3)

    with torch.enable_grad():
        study = cf_ax.launch(small(), tmp_path, 5, simulator=simulator, progress=False)
        assert not torch.is_grad_enabled()
    assert study.trials().status.tolist() == ["completed"] * 5


def test_a_log_gets_a_line_now_and_then(tmp_path, capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    study = cf_ax.launch(small(rivals={}), tmp_path, 4)
    lines = capsys.readouterr().err.split("\n")
    assert [line[:11] for line in lines] == ["trials: 0/4", "trials: 4/4", *["comparing: "] * 2, ""]
    assert "total_se" in lines[1]
    monkeypatch.setattr(progress, "_LINE_INTERVAL_S", 0)
    study.run(7)
    said = capsys.readouterr().err
    assert "\r" not in said
    assert "trials: 5/7" in said or "trials: 6/7" in said


def test_a_terminal_gets_a_bar(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    with os.fdopen(terminal, "w") as stderr, os.fdopen(screen, "rb", 0) as shown:
        monkeypatch.setattr(sys, "stderr", stderr)
        cf_ax.launch(small(), tmp_path, 2)
        assert b"\rtrials:   0%|" in shown.read(1000)
