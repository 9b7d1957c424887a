"""Real Dask schedulers and worker processes, on loopback."""

import os
import signal
import time

import pandas as pd
import pytest
from distributed import LocalCluster

import cf_ax
from tests.support import journal, small


@pytest.fixture(scope="module")
def address():
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings) as cluster:
        yield cluster.scheduler_address


def test_a_worker_killed_mid_trial_costs_no_trial(tmp_path, address):
    calls, victim = tmp_path / "calls", tmp_path / "victim"

    def simulator(allocation, seed):
        start = time.time()
        with calls.open("a") as file:
            earlier = file.tell()
            file.write(f"{seed}\n")
        if earlier > 20 and not victim.exists():
            victim.write_text(str(seed))
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.5)
        return {"total_se": allocation.p_ul_mw.sum(), "min_ue_se": 1, "start": start}

    options = {"simulator": simulator, "scheduler": address, "progress": False}
    table = cf_ax.launch(small(), tmp_path / "run", 12, **options).trials()
    assert table.trial.tolist() == list(range(12))
    assert (table.status == "completed").all()
    assert calls.read_text().split().count(victim.read_text()) == 2
    assert table.start.sort_values().diff().min() < 0.5  # two were in progress at once
    assert len({str(line["parameters"]) for line in journal(tmp_path / "run")}) == 12


def test_batches_on_local_workers_equal_serial_ones(tmp_path):
    scenario = small(search={"batch": 2, "noise": 0.01, "trials": 8})
    serial = cf_ax.launch(scenario, tmp_path / "serial", progress=False)
    spread = cf_ax.launch(scenario, tmp_path / "spread", workers=2, progress=False)
    pd.testing.assert_frame_equal(spread.trials(), serial.trials())
    pd.testing.assert_frame_equal(spread.pareto(), serial.pareto())


def test_compare_spreads_its_runs_and_resumes(tmp_path, address):
    arguments = "link-powers", ["sobol", "nehvi"], 2, tmp_path
    cf_ax.compare(*arguments, trials=4, scheduler=address, progress=False)
    first = (tmp_path / "link-powers/nehvi-1/trials.jsonl").read_text()
    summary = cf_ax.compare(*arguments, trials=9, progress=False).set_index("strategy")
    assert (tmp_path / "link-powers/nehvi-1/trials.jsonl").read_text().startswith(first)
    assert summary[["seeds", "trials", "reference"]].values.tolist() == [[2, 9, "exact"]] * 2
    assert summary.hypervolume_share["sobol"] < summary.hypervolume_share["nehvi"] <= 1 + 1e-9
    assert len(pd.read_csv(tmp_path / "curves.csv")) == 36
    with pytest.raises(cf_ax.InputError, match=r"another \[search\]"):
        cf_ax.compare(*arguments, batch=2)


def test_each_worker_gets_the_problem_once(tmp_path, address):
    arrivals = tmp_path / "arrivals"

    class Simulator:  # travels with the network
        def __init__(self):
            self.name = "counted"

        def __setstate__(self, state):
            with arrivals.open("a") as file:
                file.write(f"{os.getpid()}\n")

        def __call__(self, allocation):
            return {"total_se": 1, "min_ue_se": 1}

    options = {"simulator": Simulator(), "scheduler": address, "progress": False}
    cf_ax.launch(small(), tmp_path / "run", 10, strategy="sobol", **options)
    workers = [pid for pid in arrivals.read_text().split() if int(pid) != os.getpid()]
    assert 1 <= len(workers) == len(set(workers))
