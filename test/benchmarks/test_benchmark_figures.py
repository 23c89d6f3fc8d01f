import numpy as np
import pytest

from benchmarks import measures, scenes
from benchmarks.findings import Target, mean_figure
from benchmarks.inputs import NO_MAP
from benchmarks.runs import DEFAULT, Run, Series, run_here, series_within
from benchmarks.suite import FULL
from rbp_planner_ros.model.mission import Agent, Mission
from rbp_planner_ros.model.trajectory import Trajectory
from rbp_planner_ros.safety.placement import check_placement


def rest_to_rest(seconds, *places):
    points = [[places[i]] * 3 + [places[i + 1]] * 3 for i in range(len(places) - 1)]
    return Trajectory(seconds * np.arange(len(places)), np.array(points, float))


def timed(seconds, outcome="solved"):
    return Run("a map", outcome, {"seconds": seconds})


def test_measures_match_the_closed_forms():
    flight = [rest_to_rest(2.0, (0, 0, 1), (3, 0, 1), (3, 4, 1))]
    assert measures.flight_time(flight) == 4
    assert measures.distance(flight) == pytest.approx(7)
    assert measures.straight_distance(flight) == pytest.approx(5)
    assert measures.jerk_cost_at_36s(flight) == pytest.approx(720 * (3**2 + 4**2) / 18**5)


def test_separation_counts_the_downwash():
    ends = ((-1, 0, 1), (1, 0, 1)), ((1, 0, 1.3), (-1, 0, 1.3))
    mission = Mission(tuple(Agent(f"cf{i}", *each) for i, each in enumerate(ends)))
    flight = [rest_to_rest(2.0, *each) for each in ends]
    assert measures.separation_ratio(mission, flight) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("target", "verdicts"),
    [
        (Target(3, 2), ["aim met", "met", "missed"]),
        (Target(2.5, 4, at_least=True), ["missed", "met", "aim met"]),
        (Target(published=3), ["", "", ""]),
    ],
)
def test_verdicts(target, verdicts):
    assert [target.verdict(value, all_solved=True) for value in (1, 2.5, 5)] == verdicts


def test_a_failed_run_is_named_and_misses_the_target():
    series = Series((timed(1), timed(3), timed(60, "cut_short")))
    figure = mean_figure("key", "label", series, "seconds", Target(5))
    assert (figure.value, figure.verdict) == (2, "missed")
    assert series.extent == "2 of 3 maps; 1 cut short"


def test_an_error_becomes_an_outcome():
    outside = Mission((Agent("cf1", (9, 0, 1), (0, 0, 1)),), scenes.PAPER_BOUNDS)
    assert run_here(DEFAULT, outside, NO_MAP, 600).outcome == "bad_input"


@pytest.mark.parametrize(("budget", "runs"), [(1, 1), (7, 3), (100, 5)])
def test_a_series_stops_before_its_budget_but_has_one_run(budget, runs):
    assert len(series_within(budget, timed, [2] * 5).runs) == runs


def test_the_full_runs_scenes_are_as_described():
    crowd, trees = scenes.crowd(FULL.crowds[1], seed=1)
    assert (len(crowd.agents), len(trees.boxes), crowd.bounds.upper) == (1000, 320, (20, 20, 2.5))
    check_placement(crowd, trees)
    check_placement(*scenes.formation_change(FULL.formation, seed=1))
    check_placement(scenes.paper_mission(FULL.by_radius, FULL.radii[-1]), scenes.paper_forest(1))
    starts = [agent.start[:2] for agent in scenes.paper_mission(8, 0.15).agents]
    assert starts == [(4, 0), (4, 4), (0, 4), (-4, 4), (-4, 0), (-4, -4), (0, -4), (4, -4)]
