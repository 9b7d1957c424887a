"""Nothing is lost, and nothing saved is executed."""

import json
import multiprocessing
import os
import random
import shutil
import signal
import subprocess
import sys
import time

import pytest

import cf_ax
from tests.support import cf_ax_command, journal, small, wait_until

pytestmark = pytest.mark.slow

SCENARIO = "[network]\naps = 3\nues = 3\nantennas = 8\n[search]\ninitial_trials = 5\ntrials = 40\n"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return cf_ax.launch(small(), tmp_path_factory.mktemp("run"), progress=False).folder


@pytest.fixture
def run(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    scenario = tmp_path_factory.mktemp("unbroken") / "s.toml"
    scenario.write_text(SCENARIO)
    return scenario, journal(cf_ax.launch(scenario, scenario.parent / "run", progress=False).folder)


def lines_in(folder):
    path = folder / "trials.jsonl"
    return path.read_bytes().count(b"\n") if path.exists() else 0


def edit(path, change):
    data = json.loads(path.read_text())
    change(data)
    path.write_text(json.dumps(data))


def test_processes_stopped_at_random_moments_end_as_an_unbroken_run(tmp_path, unbroken):
    scenario, expected = unbroken
    folder, rng = tmp_path / "run", random.Random(0)
    command = cf_ax_command("run", scenario, "--out", folder, "--no-report")
    for how in (signal.SIGKILL, signal.SIGINT, signal.SIGTERM):
        before = lines_in(folder)
        process = subprocess.Popen(
            command,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            # Tests started in the background of a script inherit an ignored SIGINT.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        wait_until(lambda before=before: lines_in(folder) > before)
        time.sleep(rng.uniform(0, 0.15))
        seen = lines_in(folder)
        process.send_signal(how)
        errors = process.communicate()[1].decode()
        assert "Traceback" not in errors
        assert how == signal.SIGKILL or (process.returncode, "Interrupted" in errors) == (130, True)
        assert seen <= len(cf_ax.load(folder).trials()) < 40
        command = cf_ax_command("resume", folder, "--no-report")
    cf_ax.resume(folder, progress=False)
    assert journal(folder) == expected


def test_a_file_size_limit_stops_the_run_and_loses_nothing(tmp_path, unbroken):
    scenario, expected = unbroken
    limited = (
        "import resource; from cf_ax.cli.main import main;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (70_000, 70_000)); main()"
    )
    command = [sys.executable, "-B", "-c", limited, "run", scenario, "--out", tmp_path / "run"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1
    assert "cannot write to" in result.stderr
    assert "Traceback" not in result.stderr
    assert 5 < lines_in(tmp_path / "run") < 40
    cf_ax.resume(tmp_path / "run", progress=False)
    assert journal(tmp_path / "run") == expected


def test_the_result_in_hand_survives_a_full_disk(run, monkeypatch):
    sync = os.fsync

    def full_while_the_reserve_is_held(descriptor):
        is_journal = os.path.samestat(os.fstat(descriptor), (run / "trials.jsonl").stat())
        if is_journal and (run / ".reserve").exists():
            raise OSError(28, "No space left on device")
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", full_while_the_reserve_is_held)
    with pytest.raises(cf_ax.RunError, match="No space left"):
        cf_ax.resume(run, 10, progress=False)
    assert [line["trial"] for line in journal(run)] == list(range(8))


@pytest.mark.parametrize("tail", [b'{"trial":7,"stat', b"\0" * 40])
@pytest.mark.filterwarnings("error::cf_ax.errors.CfAxWarning")
def test_a_torn_last_line_is_dropped(run, tail):
    with (run / "trials.jsonl").open("ab") as file:
        file.write(tail)
    cf_ax.resume(run, 8, progress=False)
    assert [line["trial"] for line in journal(run)] == list(range(8))


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("experiment.json", lambda data: data[: len(data) // 2]),
        ("experiment.json", lambda data: b""),
        ("experiment.json", lambda data: b"[]"),
        ("experiment.json", lambda data: data.replace(b"COMPLETED", b"COMPLETEX")),
        ("trials.jsonl", lambda data: data.replace(b'{"trial":2', b"\xff\xfe")),
        ("trials.jsonl", lambda data: data[: len(data) // 2]),
    ],
)
def test_a_damaged_file_is_rebuilt_and_kept(run, finished, name, damage):
    damaged = damage((run / name).read_bytes())
    (run / name).write_bytes(damaged)
    with pytest.warns(cf_ax.CfAxWarning, match=f"{name} is damaged"):
        cf_ax.resume(run, progress=False)
    assert journal(run) == journal(finished)
    assert len(json.loads((run / "experiment.json").read_text())["experiment"]["trials"]) == 7
    assert [path.read_bytes() for path in run.glob("*.damaged-*")] == [damaged]


def test_the_experiment_file_alone_restores_a_drawn_network(finished, tmp_path):
    shutil.copy(finished / "experiment.json", tmp_path)
    with pytest.warns(cf_ax.CfAxWarning, match="7 trials come from"):
        cf_ax.resume(tmp_path / "experiment.json", 8, progress=False)
    assert journal(tmp_path)[:7] == journal(finished)


def test_a_second_writer_is_refused_while_readers_work(tmp_path):
    seen = []

    def simulator(allocation):
        with pytest.raises(cf_ax.InputError, match="another process is writing"):
            cf_ax.resume(tmp_path / "run")
        table = cf_ax.load(tmp_path / "run").export(tmp_path / "trials.csv")
        seen.append(len(table.read_text().splitlines()) - 1)
        return {"total_se": 1.0, "min_ue_se": 1.0}

    cf_ax.launch(small(), tmp_path / "run", 3, simulator=simulator, progress=False)
    assert seen == [0, 1, 2]


def test_an_old_handle_sees_what_another_process_added(run):
    old = cf_ax.load(run)
    assert len(old.experiment.trials) == 7
    cf_ax.resume(run, 8, progress=False)
    assert len(old.run(9, progress=False).experiment.trials) == 9
    assert [line["trial"] for line in journal(run)] == list(range(9))


def test_a_run_is_never_overwritten_or_cut(run, finished):
    with pytest.raises(cf_ax.InputError, match="already exists"):
        cf_ax.launch(small(), run)
    with pytest.raises(cf_ax.InputError, match="new total"):
        cf_ax.resume(run, 3)
    with pytest.raises(cf_ax.InputError, match="own files"):
        cf_ax.load(run).export(run / "network.npz", trial=0)
    assert journal(run) == journal(finished)


def test_saved_expressions_never_reach_sympy(run, tmp_path):
    code = f"__import__('pathlib').Path({str(tmp_path / 'mark')!r}).touch()"
    path = run / "experiment.json"
    assert '"total_se, min_ue_se"' in path.read_text()
    path.write_text(path.read_text().replace('"total_se, min_ue_se"', json.dumps(code)))
    with pytest.warns(cf_ax.CfAxWarning, match="damaged"):
        assert len(cf_ax.resume(run, 8, progress=False).experiment.trials) == 8
    for name in ("experiment.json", "scenario.json"):
        edit(run / name, lambda data: data["scenario"]["search"].update(constraints=[code]))
    with pytest.raises(cf_ax.InputError, match="scenario is not valid"):
        cf_ax.load(run)
    assert not (tmp_path / "mark").exists()


def test_a_newer_format_is_refused_untouched(run):
    edit(run / "experiment.json", lambda data: data.update(format_version=99))
    with pytest.raises(cf_ax.InputError, match=r"format version 99.*Upgrade"):
        cf_ax.resume(run, 9)
    assert len(journal(run)) == 7


def test_an_interrupt_in_python_loses_nothing_and_the_study_goes_on(tmp_path):
    calls = []

    def simulator(allocation):
        calls.append(allocation.p_ul_mw.tolist())
        if len(calls) == 6:
            raise KeyboardInterrupt
        return {"total_se": allocation.p_ul_mw.sum(), "min_ue_se": allocation.p_dl_mw.min()}

    study = cf_ax.launch(small(), tmp_path, 2, simulator=simulator, progress=False)
    with pytest.raises(KeyboardInterrupt):
        study.run(7, progress=False)
    assert len(cf_ax.load(tmp_path).trials()) == 5
    assert len(study.run(progress=False).experiment.trials) == 7
    assert (len(calls), calls[6]) == (8, calls[5])


CUT_SHORT = """
import os, pathlib, signal

def simulate(allocation, seed):
    with (calls := pathlib.Path(__file__).with_name("calls")).open("a") as file:
        print(allocation.p_ul_mw.sum(), seed, file=file)
    if len(calls.read_text().splitlines()) == 8:
        os.kill(os.getpid(), signal.SIGKILL)
    return allocation.p_ul_mw * (seed % 7 + 1), allocation.p_dl_mw.sum(axis=0)
"""


def test_a_trial_killed_between_its_drops_keeps_those_that_it_finished(tmp_path):
    (tmp_path / "cut_short.py").write_text(CUT_SHORT)
    simulator = {"python": "cut_short.py:simulate", "folder": str(tmp_path)}
    scenario = small(network={"drops": 3}, search={"trials": 4}, simulator=simulator)
    arguments = scenario, tmp_path / "run"
    process = multiprocessing.get_context("fork").Process(target=cf_ax.launch, args=arguments)
    process.start()
    process.join()
    assert (process.exitcode, lines_in(tmp_path / "run")) == (-signal.SIGKILL, 2)

    cf_ax.resume(tmp_path / "run", allow_simulator=True, progress=False)
    broken = (tmp_path / "calls").read_text().splitlines()
    cf_ax.launch(scenario, tmp_path / "unbroken", progress=False)
    whole = (tmp_path / "calls").read_text().splitlines()[len(broken) :]
    assert broken == whole[:8] + whole[7:]
    assert journal(tmp_path / "run") == journal(tmp_path / "unbroken")
