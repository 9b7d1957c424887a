"""Proposals in spaces with integers, categories and constraints, against known optima."""

import numpy as np
import pytest

from cf_ax.goals import Goals, Objective
from cf_ax.radio.evaluation import Evaluation
from cf_ax.scenario.strategies import STRATEGIES
from cf_ax.schemes.knobs import Knob, LinearBound
from cf_ax.schemes.space import Space
from cf_ax.search import trust_region, whole_space
from cf_ax.search.edges import WaryOfEdges
from cf_ax.search.history import history_of
from cf_ax.search.probing import next_probe

OURS = STRATEGIES["nehvi"]
GOALS = Goals((Objective("f"),))
COLOUR = Knob("colour", 0, 3, values=("red", "green", "blue", "grey"))
BONUS = {"red": 0.0, "green": -0.5, "blue": 0.4, "grey": -0.2}


def search(space, function, trials, propose=whole_space.propose, starts=4):
    """The points of a noiseless search for the maximum, and the best of them."""
    rng = np.random.default_rng(0)
    points = [space.from_unit(point) for point in rng.random((starts, len(space)))]
    while len(points) < trials:
        done = [(p, Evaluation({"f": function(**p)}, stderr={"f": 0.0})) for p in points]
        proposal = propose(space, history_of(GOALS, space, done), OURS, rng).point
        points.append(space.checked(space.from_unit(proposal)))
        np.testing.assert_allclose(space.to_unit(points[-1]), proposal, atol=1e-9)
    return points, max(points, key=lambda p: function(**p))


def distinct(points):
    return len({tuple(point.values()) for point in points})


def test_a_mixed_space():
    space = Space([Knob("x", 0, 1), Knob("n", 0, 9, integer=True), COLOUR])
    points, best = search(
        space, lambda x, n, colour: BONUS[colour] - (x - 0.3) ** 2 - (n - 6) ** 2 / 20, 22
    )
    assert best == {"x": pytest.approx(0.3, abs=0.05), "n": 6, "colour": "blue"}
    assert distinct(points) == 22


def test_a_discrete_space_too_large_to_list_under_a_constraint():
    knobs = [Knob(name, -9, 15, integer=True) for name in "abc"]
    space = Space(knobs, constraints=[LinearBound({"a": 1, "b": 1, "c": 1}, 12, "")])
    assert space.size > 2048
    points, best = search(space, lambda a, b, c: -((a - 9) ** 2) - (b - 6) ** 2 - (c - 3) ** 2, 24)
    assert best == {"a": 7, "b": 4, "c": 1}
    assert distinct(points) == 24


def test_a_small_space_is_tried_in_full_before_any_point_is_repeated():
    space = Space([Knob("n", 1, 3, integer=True), COLOUR])
    points, best = search(space, lambda n, colour: n + BONUS[colour], 13, starts=2)
    assert distinct(points[:12]) == 12
    assert points[12] == best


@pytest.mark.parametrize("equality", [False, True])
def test_an_optimum_on_a_constraint_with_a_logarithmic_knob(equality):
    bounds = [LinearBound({"x": 1, "y": 2}, 1, ""), LinearBound({"x": -1, "y": -2}, -1, "")]
    space = Space(
        [Knob("x", 0.01, 1, log=True), Knob("y", 0, 1)], constraints=bounds[: 1 + equality]
    )
    _, best = search(space, lambda x, y: -((x - 0.8) ** 2) - (y - 0.6) ** 2, 14)
    assert best == pytest.approx({"x": 0.6, "y": 0.2}, abs=0.02)
    assert best["x"] + 2 * best["y"] == pytest.approx(1, abs=1e-4)


def test_an_optimum_on_the_limit_of_a_pair():
    space = Space([Knob("x", 0, 1), Knob("y", 0, 1)], pairs=np.array([[0, 1]]))
    _, best = search(space, lambda x, y: -((x - 0.9) ** 2) - (y - 0.5) ** 2, 14)
    assert best == pytest.approx({"x": 0.7, "y": 0.3}, abs=0.02)


def history_with(space, points, values):
    done = [(p, Evaluation({"f": f}, {"f": 0.0})) for p, f in zip(points, values, strict=True)]
    return history_of(GOALS, space, done)


@pytest.mark.parametrize("stalled", [True, False])
def test_a_stalled_search_tries_the_middle_of_a_knob_that_it_has_kept_at_the_ends(stalled):
    space = Space([Knob("x", 0, 1), Knob("tilt", -2, 2), COLOUR])
    points = [{"x": i * 0.382 % 1, "tilt": (-2, 2)[i % 2], "colour": "red"} for i in range(18)]
    history = history_with(space, points, np.arange(18.0)[:: -1 if stalled else 1])
    proposal = whole_space.propose(space, history, OURS, np.random.default_rng(0)).point
    assert (space.from_unit(proposal) == points[0] | {"tilt": 0}) == stalled


def test_probes_take_the_knobs_in_order_of_relevance_and_each_only_once():
    space = Space([Knob("x", 0, 1), Knob("y", 0, 1), Knob("n", 0, 9, integer=True), COLOUR])
    best = {"x": 0.75, "y": 0.0, "n": 3, "colour": "red"}
    points, relevance = [best] * 10, np.array([2, 3, 1, 9])
    while True:
        history = history_with(space, points, -np.arange(len(points)))
        if (probe := next_probe(space, history, [0], relevance)) is None:
            break
        points += [space.from_unit(probe), best]
    assert points[10::2] == [best | {"y": 0.5}, best | {"x": 1}, best | {"n": 0}]


def test_only_an_end_that_no_leader_has_reached_costs_anything():
    def flat(points, slopes=False):
        return (np.zeros(len(points)), np.zeros_like(points))[: 1 + slopes]

    wary = WaryOfEdges(flat, np.array([[1, 0.5, 0.5], [0.6, 0.5, 0.5]]), np.array([1, 1, 0]) > 0)
    free, one, two = wary(np.array([[1, 0.5, 0], [0, 0.5, 0.5], [0, 1, 0.5]]))[0]
    assert two == 2 * one < free == 0
    points = np.random.default_rng(0).random((20, 3))
    steps = [(wary(points + h)[0] - wary(points - h)[0]) / 2e-6 for h in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(wary(points, slopes=True)[1], np.transpose(steps), atol=1e-6)


def test_the_trust_region_moves_integers_and_categories_within_a_constraint():
    knobs = [COLOUR, *(Knob(f"n{i}", 0, 2, integer=True) for i in range(60))]
    space = Space(knobs, constraints=[LinearBound({"n0": 1, "n1": 1}, 2, "")])
    points, best = search(space, lambda colour, **n: sum(n.values()), 20, trust_region.propose)
    assert distinct(points) == 20
    assert len({point["colour"] for point in points[4:]}) > 1
    # At random the sum is 60, with a deviation of 6.
    assert sum(best[name] for name in space.names[1:]) > 95
