"""Proposals in spaces with integers, categories and constraints, against known optima."""

import numpy as np
import pytest

from cf_ax.goals import Goals, Objective
from cf_ax.radio.evaluation import Evaluation
from cf_ax.schemes.knobs import Knob, LinearBound
from cf_ax.schemes.space import Space
from cf_ax.search import trust_region, whole_space
from cf_ax.search.history import history_of
from cf_ax.search.whole_space import EdgePenalty

GOALS = Goals((Objective("f"),))
COLOUR = Knob("colour", 0, 3, values=("red", "green", "blue", "grey"))
BONUS = {"red": 0.0, "green": -0.5, "blue": 0.4, "grey": -0.2}
SEEDS = pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))]
)


def search(space, function, trials, propose=whole_space.propose, starts=4, seed=0):
    """The points of a noiseless search for the maximum, and the best of them."""
    rng = np.random.default_rng(seed)
    points = [space.from_unit(point) for point in rng.random((starts, len(space)))]
    while len(points) < trials:
        done = [(p, Evaluation({"f": function(**p)}, stderr={"f": 0.0})) for p in points]
        proposal = propose(space, history_of(GOALS, space, done), rng).point
        points.append(space.checked(space.from_unit(proposal)))
        np.testing.assert_allclose(space.to_unit(points[-1]), proposal, atol=1e-9)
    return points, max(points, key=lambda p: function(**p))


def distinct(points):
    return len({tuple(point.values()) for point in points})


@SEEDS
def test_a_mixed_space(seed):
    space = Space([Knob("x", 0, 1), Knob("n", 0, 9, integer=True), COLOUR])
    points, best = search(
        space,
        lambda x, n, colour: BONUS[colour] - (x - 0.3) ** 2 - (n - 6) ** 2 / 20,
        22,
        seed=seed,
    )
    assert best == {"x": pytest.approx(0.3, abs=0.05), "n": 6, "colour": "blue"}
    assert distinct(points) == 22


@SEEDS
@pytest.mark.slow
def test_a_discrete_space_too_large_to_list_under_a_constraint(seed):
    knobs = [Knob(name, -9, 15, integer=True) for name in "abc"]
    space = Space(knobs, constraints=[LinearBound({"a": 1, "b": 1, "c": 1}, 12, "")])
    assert space.size > 2048
    points, best = search(
        space, lambda a, b, c: -((a - 9) ** 2) - (b - 6) ** 2 - (c - 3) ** 2, 24, seed=seed
    )
    assert best == {"a": 7, "b": 4, "c": 1}
    assert distinct(points) == 24


def test_a_small_space_is_tried_in_full_before_any_point_is_repeated():
    space = Space([Knob("n", 1, 3, integer=True), COLOUR])
    points, _ = search(space, lambda n, colour: n + BONUS[colour], 13, starts=2)
    assert distinct(points[:12]) == 12


@pytest.mark.parametrize("equality", [False, True])
@SEEDS
def test_an_optimum_on_a_constraint_with_a_logarithmic_knob(equality, seed):
    bounds = [LinearBound({"x": 1, "y": 2}, 1, ""), LinearBound({"x": -1, "y": -2}, -1, "")]
    space = Space(
        [Knob("x", 0.01, 1, log=True), Knob("y", 0, 1)], constraints=bounds[: 1 + equality]
    )
    _, best = search(space, lambda x, y: -((x - 0.8) ** 2) - (y - 0.6) ** 2, 14, seed=seed)
    assert best == pytest.approx({"x": 0.6, "y": 0.2}, abs=0.02)
    assert best["x"] + 2 * best["y"] == pytest.approx(1, abs=1e-4)


@SEEDS
def test_an_optimum_on_the_limit_of_a_pair(seed):
    space = Space([Knob("x", 0, 1), Knob("y", 0, 1)], pairs=np.array([[0, 1]]))
    _, best = search(space, lambda x, y: -((x - 0.9) ** 2) - (y - 0.5) ** 2, 14, seed=seed)
    assert best == pytest.approx({"x": 0.7, "y": 0.3}, abs=0.02)


def history_with(space, points, values):
    done = [(p, Evaluation({"f": f}, {"f": 0.0})) for p, f in zip(points, values, strict=True)]
    return history_of(GOALS, space, done)


@pytest.mark.parametrize(
    ("stalled", "count", "generator"),
    [(True, 8, "Probe"), (True, 14, "Explore"), (True, 9, ""), (False, 8, "")],
)
def test_a_proposal_says_what_chose_it(stalled, count, generator):
    space, rng = Space([Knob("x", 0, 1), Knob("tilt", -2, 2), COLOUR]), np.random.default_rng(0)
    points = [{"x": i * 0.382 % 1, "tilt": (-2, 2)[i % 2], "colour": "red"} for i in range(count)]
    history = history_with(space, points, np.arange(count)[:: -1 if stalled else 1] * 1.0)
    proposal = whole_space.propose(space, history, rng)
    assert proposal.generator == generator
    if generator == "Probe":
        assert (np.abs(proposal.point - history.x[0]) > 1e-9).sum() == 1


@pytest.mark.slow
def test_some_stalled_searches_leave_a_low_hill_for_a_narrow_high_one():
    def hills(x, y):
        low, high = (x - 0.2) ** 2 + (y - 0.2) ** 2, (x - 0.75) ** 2 + (y - 0.55) ** 2
        return 0.5 * np.exp(-low / 0.1) + np.exp(-high / 0.01)

    space = Space([Knob("x", 0, 1), Knob("y", 0, 1)])
    runs = [search(space, hills, 36, seed=seed) for seed in range(10)]
    stalled = [
        hills(**best) for points, best in runs if max(hills(**p) for p in points[:10]) < 0.55
    ]
    assert len(stalled) >= 6 and np.mean(np.array(stalled) > 0.9) >= 0.25


def test_only_an_end_that_no_leader_has_reached_costs_anything():
    def flat(points, slopes=False):
        return (np.zeros(len(points)), np.zeros_like(points))[: 1 + slopes]

    penalised = EdgePenalty(
        flat, np.array([[1, 0.5, 0.5], [0.6, 0.5, 0.5]]), np.array([0.5, 0.5, 0])
    )
    free, one, two = penalised(np.array([[1, 0.5, 0], [0, 0.5, 0.5], [0, 1, 0.5]]))[0]
    assert two == 2 * one < free == 0
    points = np.random.default_rng(0).random((20, 3))
    steps = [(penalised(points + h)[0] - penalised(points - h)[0]) / 2e-6 for h in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(penalised(points, slopes=True)[1], np.transpose(steps), atol=1e-6)


def test_the_trust_region_moves_integers_and_categories_within_a_constraint():
    knobs = [COLOUR, *(Knob(f"n{i}", 0, 2, integer=True) for i in range(60))]
    space = Space(knobs, constraints=[LinearBound({"n0": 1, "n1": 1}, 2, "")])
    points, best = search(space, lambda colour, **n: sum(n.values()), 20, trust_region.propose)
    assert distinct(points) == 20
    centres = np.tile(space.to_unit(best), (200, 1))
    moved = trust_region.moved(
        space, centres, np.full(centres.shape, 0.1), np.random.default_rng(0)
    )
    assert {space.from_unit(point)["colour"] for point in moved} == set(BONUS)
    # At random the sum is 60, with a deviation of 6.
    assert sum(best[name] for name in space.names[1:]) > 84
