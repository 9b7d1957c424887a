"""What a summary says is true, and what qualifies a gain comes before it."""

import re

import numpy as np
import pytest
import torch

import cf_ax
from cf_ax.errors import CfAxWarning, InputError
from cf_ax.report.wording import difference, number
from tests.support import interference_limited, many, page_text, scaled_rule

pytestmark = pytest.mark.slow

LEAD = {"objectives": ["p5_ue_se"], "strategy": "sobol"}


@pytest.fixture
def launch(tmp_path):
    folders = (tmp_path / str(number) for number in range(99))
    return lambda s, **keys: cf_ax.launch(s, next(folders), workers=1, progress=False, **keys)


def scaled(up, down):
    return lambda network: scaled_rule(network, up, down)


def test_a_metric_that_goes_negative_counts_its_worst_condition(launch):
    def scheme(few, more):
        return lambda network: scaled_rule(network, down=few if network.aps == 6 else more)

    dbw = {
        "python": lambda allocation: 10 * np.log10(allocation.p_dl_mw.sum() / 1e3),
        "goal": "min",
    }
    scenario = many(
        policy={},
        conditions={"network.aps": [6, 9]},
        metrics={"dbw": dbw},
        search={"objectives": ["dbw"]},
    )
    study = launch(scenario, policy=scheme(0.49, 1), rivals={"theirs": scheme(0.5, 0.56)})
    means = study.table().groupby("scheme").dbw.mean()
    assert study.table().dbw.min() < 0 and means["theirs"] < means["ours"]
    assert study.test().metrics["dbw"] == pytest.approx(means["ours"])
    assert f"a difference of {difference(means['ours'] - means['theirs'])}" in repr(study)
    assert "geometric mean" not in repr(study) and "%" not in repr(study).replace("95%", "")


def test_an_outage_of_zero_in_one_condition_gives_a_difference(launch):
    scenario = many(
        network={"test_drops": 6},
        policy={},
        conditions={"network.ues": [2, 9]},
        metrics={"outage": {"share_below": 0.7}},
        search={"objectives": ["outage"]},
    )
    study = launch(scenario, policy=scaled(1, 1), rivals={"equal": {}})
    outage = study.table().groupby("scheme").outage
    assert outage.min().min() == 0 < outage.max().min()
    step = outage.mean()["ours"] - outage.mean()["equal"]
    assert study.gains().difference.mean() == pytest.approx(step)
    assert f"a difference of {difference(step)}" in repr(study)
    assert "Mean (geometric for p5_ue_se and mean_ue_se) over the conditions" in page_text(study)


def test_a_race_stays_within_its_budget_and_names_a_drop_that_always_fails(launch):
    scenario = many(
        network={"drops": 12}, policy={}, parameters={"a": {"range": [0.1, 1]}}, search=LEAD
    )
    bad, calls = cf_ax.drops(scenario)[7].gain, []

    def policy(network, parameters):
        calls.append(1)
        if np.array_equal(network.gain, bad):
            raise ValueError("singular matrix")
        return scaled_rule(network, parameters["a"])

    study = launch(scenario, budget=60, policy=policy, rivals={})
    assert len(calls) <= study._run.main.spent <= 60
    assert "on drop 7: ValueError: singular matrix" in repr(study)
    assert "none is suggested" in repr(study)


def test_help_from_earlier_results_is_in_every_summary(launch):
    twin = {"twin": {"space": "fractional", "label": "Twin"}}
    old = launch(many(search=LEAD | {"trials": 6}, rivals={}))
    warm = launch(many(search=LEAD | {"budget": 8}, rivals=twin), warm_start=old)
    for text in (repr(warm), warm._repr_html_(), page_text(warm)):
        assert "ours got 6 trials from a warm start or add, and no rival did" in text
    assert "with 18 more from earlier results" in page_text(warm)


def test_queued_points_raise_every_schemes_budget(launch):
    study = launch(many(search=LEAD | {"budget": 8}, rivals={"twin": {"space": "open-loop"}}))
    for exponent in np.linspace(-1, 0.5, 4):
        study.add({"ul_exponent": exponent, "dl_exponent": 0.4})
    budget = study.run(progress=False).scenario.search.budget
    ours, twin = (search.spent for search in study._run.searches.values())
    assert 8 < twin <= budget and 8 < ours <= budget and not study.pending()


def test_a_better_rival_that_misses_a_constraint_is_named(launch):
    most_mw = 0.99 * cf_ax.evaluate(many(), scaled(1, 1), test=True).metrics["transmit_power_mw"]
    scenario = many(policy={}, search=LEAD | {"constraints": [f"transmit_power_mw <= {most_mw}"]})
    rivals = {"full": scaled(1, 1), "weak": scaled(0.001, 0.001)}
    study = launch(scenario, policy=scaled(0.1, 0.1), rivals=rivals)
    for text in (repr(study), page_text(study)):
        named = re.search(r"full gives p5_ue_se .* breaks transmit_power_mw <= \S+, by 1.0%", text)
        assert named and named.start() < text.index("strongest rival", named.end())


def test_a_broken_constraint_comes_first_with_its_condition_and_its_share_of_drops(launch):
    scenario = many(policy={}, conditions={"network.ues": [3, 6]}, network={"test_drops": 10})
    searched, tested = (cf_ax.evaluate(scenario, scaled(1, 1), test=test) for test in (False, True))
    seen, fresh = (each.conditions[1].metrics["min_ue_se"] for each in (searched, tested))
    bound = round((seen + fresh) / 2, 3)
    constraint = f"min_ue_se {'>=' if seen > fresh else '<='} {bound}"
    scenario = scenario.replace(
        conditions={"network.ues": [6]}, search=LEAD | {"constraints": [constraint]}
    )
    study = launch(scenario, policy=scaled(1, 1), rivals={"equal": {}})
    weakest = (tested.conditions[1].se_ul + tested.conditions[1].se_dl).min(axis=1)
    share = np.mean(weakest < bound if seen > fresh else weakest > bound)
    for text in (repr(study), page_text(study)):
        assert text.index(f"breaks {constraint} with network.ues = 6") < text.index("“Equal power”")
        assert f"one by one, {share:.0%} of the test drops break it" in text


def test_thresholds_and_constraints_that_no_trial_meets_are_named(launch):
    def scenario(**search):
        return cf_ax.Scenario(
            parameters={"x": {"range": [0, 1]}},
            search={"objectives": ["delay", "rate"], "strategy": "sobol", "trials": 4} | search,
            simulator={"metrics": {"delay": "min", "rate": "max"}},
        )

    def simulate(parameters):
        return {"delay": 10 + 30 * parameters["x"], "rate": parameters["x"]}

    text = repr(launch(scenario(thresholds={"rate": 1.5}), simulator=simulate))
    assert text.index("misses the threshold rate >= 1.5") < text.index("Suggested")
    assert "No trial meets all the thresholds" in text
    study = launch(scenario(constraints=["delay <= 5"]), simulator=simulate)
    nearest = study.trials().delay.idxmin()
    assert f"The nearest, trial {nearest}, breaks delay <= 5" in repr(study)


def test_an_optimiser_is_no_ceiling_on_a_users_simulator(launch):
    scenario = many(network={"drops": 1, "test_drops": 1}, search=LEAD | {"trials": 1})
    study = launch(scenario, simulator=interference_limited, rivals={"sum-se": {}})
    assert study.table().label[1] == study.gains().rule[0] == "Max sum SE (on the built-in model)"
    assert "solves the built-in model and not your simulator" in repr(study)
    assert "ceiling" not in page_text(study)


def test_3gpp_is_tuned_on_the_built_in_simulator_only(launch):
    scenario = many(search=LEAD | {"trials": 4}, rivals={"3gpp": {}})
    trials = launch(scenario).tuning("3gpp").trials()
    assert (
        trials[["p0_snr_db", "alpha"]].iloc[0].tolist() == [0, 0.8] and trials.alpha.nunique() > 2
    )
    released = cf_ax.evaluate(scenario.replace(defaults_version=3), policy="3gpp")
    assert trials.p5_ue_se[0] == pytest.approx(released.metrics["p5_ue_se"])
    assert launch(scenario, simulator=interference_limited).tuning("3gpp").trials().empty
    named = {"3gpp": {"parameters": {"alpha": {"range": [0, 1]}}}}
    study = launch(scenario, simulator=interference_limited, rivals=named)
    assert study.tuning("3gpp").trials().alpha.nunique() > 2


def test_3gpp_follows_the_standards_formula(scenario, network):
    point = {"p0_snr_db": 10, "alpha": 0.6}
    found = cf_ax.solve(scenario, method="3gpp", parameters=point).allocation.p_ul_mw
    loss_db = -10 * np.log10((network.gain * network.connectivity).max(axis=0))
    p0_dbm = 0.6 * (10 + 10 * np.log10(network.noise_mw)) + 0.4 * 20
    assert 10 * np.log10(found) == pytest.approx(np.minimum(20, p0_dbm + 0.6 * loss_db))


def test_a_function_that_measures_knows_sinr_reports(launch):
    def measuring(network, measure):
        return scaled_rule(network)

    scenario = many(policy={}, knows="gains", search=LEAD)
    rivals = {"mute": {"python": scaled(1, 1), "knows": "gains"}, "undeclared": measuring}
    with pytest.warns(CfAxWarning, match="said to know only gains, but its function takes measure"):
        study = launch(scenario, policy=measuring, rivals=rivals)
    both = "gains and SINR reports"
    assert cf_ax.load(study.folder).table().knows.tolist() == [both, "gains", both]


def test_test_drops_that_repeat_searched_ones_prove_nothing(launch, network):
    drawn = {"python": lambda seed: network, "drops": 2, "test_drops": 5}
    scenario = cf_ax.Scenario(network=drawn, search=LEAD | {"space": "fractional", "trials": 2})
    with pytest.warns(CfAxWarning, match="5 of the 5 test drops repeat"):
        study = launch(scenario, rivals={"equal": {}})
    assert "5 of the 5 test drops repeat" in repr(cf_ax.load(study.folder))
    assert re.search("5 test drops repeat .* may be (ahead|behind)", page_text(study))


def test_pilots_cost_energy_unless_a_saved_run_says_otherwise(scenario):
    def consumed_w(scenario, pilot_mw):
        metrics = cf_ax.evaluate(scenario.replace(network={"pilot_power_mw": pilot_mw})).metrics
        assert metrics["energy_efficiency"] == pytest.approx(
            20 * metrics["total_se"] / metrics["consumed_power_w"]
        )
        return metrics["consumed_power_w"]

    # Six UEs send 1 W more for 3 of 200 symbols, through amplifiers of efficiency 0.4.
    assert consumed_w(scenario, 1100) - consumed_w(scenario, 100) == pytest.approx(6 * 0.015 / 0.4)
    saved = scenario.replace(defaults_version=3)
    assert consumed_w(saved, 1100) == consumed_w(saved, 100)


def test_a_metric_of_one_direction_is_refused_when_a_simulator_gives_the_sum():
    scenario = cf_ax.Scenario(
        parameters={"x": {"value": 1}},
        metrics={"edge": {"percentile": 5, "direction": "dl"}},
        simulator={"python": lambda parameters: {"se": np.ones(4)}},
    )
    with pytest.raises(InputError, match="edge has direction = 'dl', but the result has only se"):
        cf_ax.evaluate(scenario)


def test_a_rival_with_only_an_access_rule_leaves_out_our_functions_parameters(launch):
    scenario = many(
        search=LEAD | {"trials": 2},
        parameters={"cut": {"range": [0, 0.7]}},
        access=lambda network: {},
    )
    study = launch(scenario, rivals={"sleepy": {"access": {"rule": "sleep"}}})
    assert "awake_share" in (trials := study.tuning("sleepy").trials()) and "cut" not in trials


def test_a_rival_can_be_asked_for_and_told(launch):
    study = launch(many(network={"drops": 1, "test_drops": 0}, simulator={}, rivals={"equal": {}}))
    study.tell(study.ask().trial, {"se_ul": np.ones(6), "se_dl": np.ones(6)})
    assert "study.tuning('equal')" in repr(study)
    due = study.tuning("equal").ask()
    assert (due.allocation.p_ul_mw == 100).all()
    study.tuning("equal").tell(due.trial, {"se_ul": np.ones(6), "se_dl": np.zeros(6)})
    assert cf_ax.load(study.folder).gains().ratio.tolist() == [2, 2]
    with pytest.raises(InputError, match="its one point already"):
        study.tuning("equal").ask()


@pytest.mark.parametrize("name", ["scheme", "drops", "p5_ue_se_low"])
def test_a_metric_overwrites_no_column(launch, name):
    scenario = many(search=LEAD | {"trials": 1}, metrics={name: {"percentile": 50}}, rivals={})
    study = launch(scenario)
    with pytest.warns(CfAxWarning, match=f"is shown as '{name}_'"):
        table = study.table()
    assert table.columns.is_unique and table.scheme[0] == "ours" and table.drops[0] == "test"
    assert table[f"{name}_"][0] == pytest.approx(table.median_ue_se[0])
    with pytest.raises(InputError, match="has no rivals"):
        study.gains()


def test_tensors_with_gradients_are_scored(scenario, network):
    arrays = scaled_rule(network)
    tensors = {name: torch.tensor(each, requires_grad=True) * 1 for name, each in arrays.items()}
    tensors["p_ul_mw"] = list(tensors["p_ul_mw"])
    assert cf_ax.evaluate(scenario, tensors).metrics == cf_ax.evaluate(scenario, arrays).metrics


def test_a_study_with_no_end_is_refused_at_once(launch, tmp_path):
    for keys in ({"trials": 10**9}, {"budget": 10**12}):
        with pytest.raises(InputError, match="is above the limit"):
            launch(many(), **keys)
    with pytest.raises(InputError, match="10,001 rivals"):
        launch(many(), rivals={f"r{number}": {"space": "equal"} for number in range(10_001)})
    assert not list(tmp_path.iterdir())
    timed = launch(many(search=LEAD | {"time_budget_s": 0.01}, rivals={}), trials=10**9)
    assert "time budget" in repr(cf_ax.load(timed.folder))


def test_a_gain_over_all_conditions_does_not_hide_a_loss_in_one(launch):
    def uneven(network):
        return scaled(*[1 if network.ues == 6 else 0.005] * 2)(network)

    scenario = many(
        policy={}, conditions={"network.ues": [3, 6]}, network={"test_drops": 10}, search=LEAD
    )
    study = launch(scenario, policy=uneven, rivals={"quiet": scaled(0.01, 0.01)})
    low, high = study.gains().itertuples()
    assert low.high < 1 < high.low and low.ratio * high.ratio > 1
    assert repr(study).startswith("Warning: In some conditions ours is behind: “quiet” with 3 UEs")


@pytest.mark.parametrize(
    ("level", "test_drops", "words"),
    [(1, 10, "is ahead of"), (1, 0, "may be ahead of"), (1e-4, 10, "is behind")],
)
def test_only_unseen_drops_make_a_gain_sure(launch, level, test_drops, words):
    scenario = many(policy={}, network={"drops": 6, "test_drops": test_drops}, search=LEAD)
    study = launch(scenario, policy=scaled(level, level), rivals={"quiet": scaled(0.01, 0.01)})
    assert f"The suggested trial {words} “quiet”" in repr(study)


def test_with_no_rival_the_result_is_against_the_usual_setting(launch):
    scenario = cf_ax.Scenario(
        parameters={"x": {"range": [0, 1], "usual": 0.1}},
        search={"objectives": ["rate"], "trials": 4},
        simulator={"metrics": {"rate": "max"}},
    )
    study = launch(scenario, simulator=lambda parameters: {"rate": parameters["x"]})
    best = number(study.best().rate)
    assert f"is ahead of the untuned setting in rate: {best} against 0.100" in repr(study)
