from dataclasses import replace

import numpy as np
import pytest
from sampling import assert_safe, boxes, mission_of

from rbp_planner_ros import InputError, MovingObstacle, Options, Stage, certify, plan, replan
from rbp_planner_ros.model.scenes import circle_swap
from rbp_planner_ros.planning.replanning import remaining_mission

WALL = boxes((-0.1, -1.5, 0), (0.1, 1.5, 3))


@pytest.fixture(scope="module", params=["balanced", "fast"])
def active(request):
    return plan(circle_swap(8, 4.0), None, Options(objective=request.param))


def assert_joins(active, hand_over, continuation):
    assert_safe(continuation)
    for old, new in zip(active.trajectories, continuation.trajectories, strict=True):
        for order in range(3):
            np.testing.assert_allclose(
                new.sample(0.0, order), old.sample(hand_over, order), atol=1e-6
            )


@pytest.mark.parametrize("hand_over", [0.0, 0.45, 1.0, 1.3])
def test_a_new_wall_is_flown_around(active, hand_over):
    assert not certify(active.mission, WALL, active.trajectories).safe
    continuation = replan(active, hand_over, obstacles=WALL)
    assert continuation.obstacles is WALL
    assert_joins(active, hand_over, continuation)


@pytest.mark.parametrize("offset", [-0.003, -0.001, -1e-9, 0.0, 1e-9])
def test_a_hand_over_at_a_knot_joins_smoothly(active, offset):
    hand_over = active.trajectories[0].knots[3] + offset
    assert_joins(active, hand_over, replan(active, hand_over, obstacles=WALL))


@pytest.mark.parametrize("part", [0.3, 0.5, 0.7, 0.99, 1.5])
def test_new_goals_turn_the_swarm_round_even_in_the_crowd(active, part):
    homes = tuple(agent.start for agent in active.mission.agents)
    continuation = replan(active, part * active.flight_time, goals=Stage(homes))
    assert tuple(agent.goal for agent in continuation.mission.agents) == homes
    assert_joins(active, part * active.flight_time, continuation)


def test_a_continuation_can_be_replanned_in_its_turn(active):
    first = replan(active, 0.7, obstacles=WALL)
    pool = Stage(tuple(agent.start for agent in active.mission.agents), pool=True)
    assert_joins(first, 0.9, replan(first, 0.9, goals=pool))


def test_only_what_lies_ahead_is_left_of_a_mission():
    via = (-1.0, 1.0, 1.0), (1.0, 1.0, 1.0)
    stages = Stage(((2.5, 0, 1),), hold=4.0), Stage(((2.5, 2, 1),))
    mover = MovingObstacle(0.2, ((0, 0, -2.5, 2), (60, 1, -2.5, 2)), endless=True)
    mission = mission_of([(-2.5, 0, 1)], [None], via=via)
    flown = plan(replace(mission, stages=stages, moving_obstacles=(mover,)))
    trajectory = flown.trajectories[0]
    arrival = trajectory.knots[trajectory.durations.argmax()]

    midway = remaining_mission(flown, arrival / 2)
    assert midway.agents[0].via == via[1:]
    assert midway.stages == flown.mission.stages
    assert midway.moving_obstacles[0].path[0][0] == -arrival / 2
    assert midway.moving_obstacles[0].endless
    holding = remaining_mission(flown, arrival + 1)
    assert holding.agents[0].via == ()
    assert [stage.hold for stage in holding.stages] == pytest.approx([3, 0])
    assert remaining_mission(flown, arrival + 4.5).stages == stages[1:]
    for hand_over in (arrival / 2, arrival + 1, arrival + 4.5):
        assert_joins(flown, hand_over, replan(flown, hand_over))


@pytest.mark.parametrize("hand_over", [-1.0, float("nan")])
def test_a_bad_hand_over_is_bad_input(active, hand_over):
    with pytest.raises(InputError, match="hand_over"):
        replan(active, hand_over)
