"""Moving obstacles and starts in motion."""

from dataclasses import replace

import numpy as np
import pytest
from sampling import FLAT, assert_safe, boxes, mission_of, swap

from rbp_planner_ros import Bounds, InputError, MovingObstacle, NoRoute, Options, plan

CROSSING = mission_of([(-2.5, 0, 1)], [(2.5, 0, 1)], FLAT)


@pytest.mark.parametrize(
    "options",
    [
        *(Options(objective=name) for name in ("smooth", "balanced", "fast")),
        Options(method="paper"),
    ],
)
def test_agents_dodge_spheres_that_sweep_their_way(options):
    head_on = MovingObstacle(0.4, ((0, 1.5, 0, 1), (4, -1.5, 0, 1), (6, -1.5, 2, 1)))
    to_and_fro = MovingObstacle(0.3, tuple((3.0 * k, 0.7, 2 * (-1) ** k, 1) for k in range(9)))
    mission = replace(swap((-2.5, 0, 1), (2.5, 0, 1), FLAT), moving_obstacles=(head_on, to_and_fro))
    assert_safe(plan(mission, None, options))


def test_an_agent_keeps_off_its_goal_until_a_late_sphere_has_passed():
    late = MovingObstacle(0.3, ((10, 2.5, -2, 1), (14, 2.5, 2, 1)))
    found = plan(replace(CROSSING, moving_obstacles=(late,)))
    assert found.flight_time > 12
    assert_safe(found)


def test_a_sphere_at_rest_is_flown_around():
    assert_safe(plan(replace(CROSSING, moving_obstacles=(MovingObstacle(1, ((0, 0, 0, 1),)),))))


def test_a_sphere_that_ends_on_a_goal_is_refused():
    mover = MovingObstacle(0.3, ((0, 0, 2, 1), (30, 2.5, 0.2, 1)))
    with pytest.raises(NoRoute, match="cf1 cannot wait at its goal"):
        plan(replace(CROSSING, moving_obstacles=(mover,)))


def test_a_sphere_that_cannot_be_dodged_is_refused():
    piston = MovingObstacle(0.3, ((0, 0, 0, 1), (4, -4, 0, 1)))
    mission = replace(
        CROSSING, bounds=Bounds((-3, -0.1, 1), (3, 0.1, 1)), moving_obstacles=(piston,)
    )
    with pytest.raises(NoRoute, match="cf1 to keep clear of the moving obstacles"):
        plan(mission)


@pytest.mark.parametrize(
    ("velocity", "acceleration"),
    [
        ((1, 0.5, 0), (1, -2, 0.5)),
        ((-1.5, 0, 0), (0, 0, 0)),
        ((1.7, 0, 0), (0, 0, 0)),
        ((0, 0, 0), (0, 5, 0)),
    ],
)
def test_a_start_in_motion_is_met_exactly(velocity, acceleration):
    mission = swap((-1.5, 0, 1), (1.5, 0, 1))
    first = replace(mission.agents[0], start_velocity=velocity, start_acceleration=acceleration)
    found = plan(replace(mission, agents=(first, mission.agents[1])))
    assert_safe(found)
    np.testing.assert_allclose(found.trajectories[0].sample(0.0, 1), velocity, atol=1e-9)
    np.testing.assert_allclose(found.trajectories[0].sample(0.0, 2), acceleration, atol=1e-9)


@pytest.mark.parametrize(
    ("gap", "reason"), [(0.001, "would at once meet"), (0.1, "could not slow")]
)
def test_a_start_that_cannot_brake_for_a_wall_is_refused(gap, reason):
    mission = mission_of([(0, 0, 1)], [(-2, 0, 1)], start_velocity=(1.6, 0, 0))
    with pytest.raises(NoRoute, match=f"cf1 {reason}"):
        plan(mission, boxes((0.15 + gap, -9, 0), (1, 9, 9)))


def test_the_paper_method_refuses_a_start_in_motion():
    mission = mission_of([(0, 0, 1)], [(2, 0, 1)], start_velocity=(1, 0, 0))
    with pytest.raises(InputError, match="needs refined"):
        plan(mission, None, Options(method="paper"))


def test_a_weak_drone_in_motion_lands_within_its_limits():
    weak = {"max_vel": (1.0, 1.0, 0.3), "max_acc": (2.0, 2.0, 0.5), "start_velocity": (0.4, 0.3, 0)}
    floor = Bounds((-3, -3, 0), (3, 3, 2.5))
    assert_safe(plan(mission_of([(-2, 0, 1.5)], [(2, 1, 0)], floor, **weak)))


def test_a_path_too_long_to_hold_in_memory_is_refused():
    mover = MovingObstacle(0.3, ((0, 0, 2, 1), (1e6, 1, 2, 1)))
    with pytest.raises(InputError, match=r"moving obstacle 1: its path lasts 1e\+06 s"):
        plan(replace(CROSSING, moving_obstacles=(mover,)))
