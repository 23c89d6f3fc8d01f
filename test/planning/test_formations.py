"""Pools, via points and stages."""

from dataclasses import replace

import numpy as np
import pytest
from sampling import assert_safe, block, boxes, mission_of, positions

from rbp_planner_ros import InputError, NoRoute, Options, Stage, plan


def pooled(starts, pool):
    return replace(mission_of(starts, [None] * len(starts)), goals=tuple(pool))


def goals_of(found):
    return [agent.goal for agent in found.mission.agents]


def test_a_pool_is_shared_by_route_length_and_not_through_walls():
    behind_the_wall, in_the_open = (0.4, -2, 1), (-2.5, 0, 1)
    mission = pooled([(-0.4, -2, 1)], [behind_the_wall, in_the_open])
    assert goals_of(plan(mission)) == [behind_the_wall]
    assert goals_of(plan(mission, boxes((-0.1, -9, 0), (0.1, 2, 9)))) == [in_the_open]


def test_a_pool_leaves_own_goals_alone_and_spare_ones_unused():
    mission = pooled([(-2, -1, 1), (-2, 0, 1), (-2, 1, 1)], [(2, 1, 1), (2.9, 2.9, 2), (2, -1, 1)])
    first, second, third = mission.agents
    found = plan(replace(mission, agents=(first, replace(second, goal=(0, 0, 2)), third)))
    assert goals_of(found) == [(2, -1, 1), (0, 0, 2), (2, 1, 1)]
    assert_safe(found)


def test_a_pool_goal_that_cannot_be_reached_is_passed_over_or_named():
    wall, starts = boxes((0, -9, 0), (0.1, 9, 9)), [(-0.5, 0, 1), (-0.5, 1, 1)]
    found = plan(pooled(starts, [(0.5, 0, 1), (-2.5, 0, 1), (-2.5, 1, 1)]), wall)
    assert goals_of(found) == [(-2.5, 0, 1), (-2.5, 1, 1)]
    with pytest.raises(NoRoute, match="any goal of the pool"):
        plan(pooled(starts, [(0.5, 0, 1), (-2.5, 0, 1)]), wall)


def test_too_small_a_pool_is_bad_input():
    with pytest.raises(InputError, match="pool"):
        plan(pooled([(0, 0, 1), (1, 0, 1)], [(2, 2, 1)]))


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_shared_via_points_are_passed_in_order_without_stopping(method):
    via = (-0.63, 1.21, 1.77), (0.94, 0.83, 1.12)
    mission = mission_of([(-2.5, 0, 1), (-2.5, 1, 1)], [(2.5, 0, 1), (2.5, 1, 1)], via=via)
    found = plan(mission, None, Options(method=method))
    assert_safe(found)
    times, paths = positions(found, samples=20_000)
    for path, trajectory in zip(paths, found.trajectories, strict=True):
        misses = np.linalg.norm(path[:, None] - via, axis=2)
        when = times[misses.argmin(axis=0)]
        assert misses.min(axis=0).max() < 0.005
        assert when[0] < when[1]
        assert np.linalg.norm(trajectory.sample(when, 1), axis=1).min() > 0.2


@pytest.mark.parametrize("max_pieces", [None, 14])
def test_stages_give_one_flight_that_holds_each_formation(max_pieces):
    square, line = tuple(block(2, 1, (1, 1, 2))), tuple((x, -2, 1) for x in (-1, 0, 1, 2))
    stages = Stage(square, pool=True, hold=1.5), Stage(line)
    mission = replace(mission_of(block(2, 0.6, (-2, -2, 1)), [None] * 4), stages=stages)
    found = plan(mission, None, Options(max_pieces=max_pieces))
    assert_safe(found)
    assert goals_of(found) == list(line)
    assert sorted(found.mission.stages[0].goals) == sorted(square)
    times, paths = positions(found)
    held = np.abs(paths - np.array(found.mission.stages[0].goals)[:, None]).max(axis=(0, 2)) < 1e-9
    assert np.ptp(times[held]) > 1.48
    assert found.pieces <= (max_pieces or 99)
