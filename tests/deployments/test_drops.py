"""Sets of drops, and how metrics pool over them."""

import numpy as np
import pytest
from scipy.io import savemat
from scipy.stats import gmean, kstest

import cf_ax
from cf_ax.deployments.drops import Drop
from cf_ax.deployments.streams import Stream
from cf_ax.scenario.problem import Problem
from tests.support import many


def gains(scenario, test):
    drops = Problem.of(scenario).drops
    return [drops.network(drop).gain for drop in drops.of(test)]


def test_streams_have_their_distributions():
    assert kstest(Stream(1, 2).uniform(-1, 3, 5000), "uniform", (-1, 4)).pvalue > 0.01
    assert kstest(Stream(1, 3).standard_normal(5000), "norm").pvalue > 0.01


@pytest.mark.parametrize(
    ("deployment", "summed_db"),
    [
        ("paper", [-6277.65716, -6314.564994]),
        ("textbook", [-5690.920117, -5625.471445]),
        ("three-slope", [-5833.064126, -5648.923704]),
    ],
)
def test_drawn_drops_never_change(deployment, summed_db):
    """A run saves only the seed of its drops, so these values are part of the run format."""
    drops = Problem.of(many(network={"deployment": deployment})).drops
    found = [10 * np.log10(drops.network(d).gain).sum() for d in (Drop(2), Drop(1, test=True))]
    assert found == pytest.approx(summed_db, abs=1e-5)


@pytest.mark.parametrize("deployment", ["paper", "textbook", "three-slope"])
def test_drops_differ_and_keep_their_numbers_when_more_are_added(deployment):
    few = many(network={"deployment": deployment, "least_distances": False})
    more = few.replace(network={"drops": 5, "test_drops": 6})
    assert len({gain.tobytes() for test in (False, True) for gain in gains(more, test)}) == 11
    np.testing.assert_equal(gains(more, False)[:3], gains(few, False))
    np.testing.assert_equal(gains(more, True)[:4], gains(few, True))


def test_metrics_pool_the_ues_or_average_the_drops():
    found = cf_ax.evaluate(many(network={"drops": 30}))
    se = found.se_ul + found.se_dl
    assert se.shape == (30, 6)
    wanted = {
        "p5_ue_se": np.percentile(se, 5),
        "p5_ue_ul_se": np.percentile(found.se_ul, 5),
        "p5_ue_dl_se": np.percentile(found.se_dl, 5),
        "median_ue_se": np.median(se),
        "mean_ue_se": se.mean(),
        "geomean_ue_se": gmean(se, axis=None),
        "min_ue_se": se.min(axis=1).mean(),
        "total_se": se.sum(axis=1).mean(),
    }
    assert {name: found.metrics[name] for name in wanted} == pytest.approx(wanted)
    by_drop = se.mean(axis=1).std(ddof=1) / 30**0.5
    assert found.stderr["mean_ue_se"] == pytest.approx(by_drop, rel=0.15)
    assert found.stderr["total_se"] == pytest.approx(6 * by_drop)


def test_a_standard_error_is_the_scatter_between_sets_of_drops():
    results = [cf_ax.evaluate(many(network={"drops": 12, "seed": seed})) for seed in range(25)]
    for name in ("p5_ue_se", "median_ue_se"):
        stated = np.sqrt(np.mean([result.stderr[name] ** 2 for result in results]))
        assert stated == pytest.approx(np.std([r.metrics[name] for r in results]), rel=0.35)


def test_a_files_last_set_ups_are_the_test_drops_and_the_run_keeps_them(tmp_path):
    gain_db = np.random.default_rng(0).uniform(-10, 20, (7, 4, 5))
    savemat(tmp_path / "w.mat", {"gainOverNoisedB": gain_db, "L": 7, "K": 4, "N": 2})
    network = {"file": str(tmp_path / "w.mat"), "setup": "all", "test_drops": 2}
    scenario = cf_ax.Scenario(network=network, search={"space": "fractional"})
    study = cf_ax.launch(scenario, tmp_path / "run", 2, progress=False)
    alone = [
        cf_ax.evaluate(scenario.replace(network={"setup": n, "test_drops": 0})) for n in (3, 4)
    ]
    with pytest.raises(cf_ax.InputError, match="5 set-ups: too few"):
        cf_ax.evaluate(scenario.replace(network={"drops": 4}))
    (tmp_path / "w.mat").unlink()
    study = cf_ax.resume(study.folder, 3, progress=False)
    np.testing.assert_allclose(study.test(0).se_dl, [result.se_dl for result in alone])
    assert study.test(2).se_ul.shape == (2, 4)
