import numpy as np
import pytest

from rbp_planner_ros.formats.fields import Fields
from rbp_planner_ros.formats.scripted_obstacles import CHORD_ERROR, read_scripted

COMMON = {"size": 0.3, "speed": 1, "max_acc": 2, "downwash": 0}
SPIN = {"type": "spin", "start": [3, 0, 1], "axis_position": [1, 0, 5], "axis_ori": [0, 0, 2]}


def read(entry, horizon=30):
    fields = Fields()
    return read_scripted(fields, [COMMON | entry], horizon), fields.faults


def stray(sphere, times, places):
    when, *axes = np.array(sphere.path).T
    assert (np.diff(when) > 0).all()
    path = np.stack([np.interp(times, when, axis) for axis in axes], axis=1)
    return np.linalg.norm(path - places, axis=1).max()


def test_a_spin_turns_by_the_right_hand_rule_and_is_covered():
    (sphere,), _ = read(SPIN | {"downwash": 2})
    times = np.linspace(0, 30, 9001)
    circle = np.column_stack([1 + 2 * np.cos(times / 2), 2 * np.sin(times / 2), times**0])
    assert stray(sphere, times, circle) <= CHORD_ERROR
    assert (sphere.radius, sphere.endless, sphere.path[-1][0]) == (0.6 + CHORD_ERROR, True, 30)


@pytest.mark.parametrize(("length", "seconds"), [(4, 4.5), (0.5, 1), (0.32, 0.8)])
def test_a_straight_run_speeds_up_cruises_and_stops(length, seconds):
    (sphere,), _ = read({"type": "straight", "start": [0, 0, 1], "goal": [length, 0, 1]}, 0.1)
    times, step = np.linspace(0, 6, 60001, retstep=True)
    along = np.cumsum(np.clip(2 * np.minimum(times, seconds - times), 0, 1)) * step
    assert stray(sphere, times, np.column_stack([along, 0 * times, times**0])) <= CHORD_ERROR + step
    assert (sphere.radius, sphere.endless) == (0.3 + CHORD_ERROR, False)


def test_a_patrol_closes_its_loop_and_does_not_stop_on_a_straight_run():
    corners = [(0, 0, 1), (1, 0, 1), (3, 0, 1), (3, 4, 1)]
    (sphere,), _ = read({"type": "patrol", "waypoints": [{"waypoint": list(c)} for c in corners]})
    stops = [corners[index] for index in (0, 2, 3, 0, 2, 0)]
    assert stray(sphere, [0, 3.5, 8, 13.5, 17, 27], stops) < 1e-9
    assert sphere.endless
    assert sphere.path[-1][0] >= 30


def test_obstacles_that_stay_put():
    for entry in (SPIN | {"speed": 0}, {"type": "patrol", "waypoints": [[3, 0, 1]] * 2}):
        (sphere,), _ = read(entry)
        assert (sphere.path, sphere.endless) == (((0, 3, 0, 1),), False)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"type": "gaussian"}, "'gaussian'"),
        (SPIN | {"axis_ori": [0, 0, 0]}, "a direction"),
        (SPIN | {"size": None}, "size is missing"),
        (SPIN | {"start": [1.000001, 0, 1], "speed": 1000}, "lower obstacle_horizon"),
        ({"type": "patrol", "waypoints": []}, "waypoint 1 is missing"),
        ({"type": "straight", "start": [0, 0, 1], "goal": [1, 0, 1], "speed": 0}, "speed is 0"),
    ],
)
def test_what_cannot_be_followed_is_refused(entry, cause):
    spheres, (fault,) = read(entry)
    assert not spheres
    assert cause in fault
