from dataclasses import replace

import numpy as np
import pytest

from rbp_planner_ros.model.mission import Agent, Bounds, Mission, MovingObstacle, Stage
from rbp_planner_ros.model.obstacles import Obstacles
from rbp_planner_ros.model.trajectory import Trajectory
from rbp_planner_ros.safety import peaks
from rbp_planner_ros.safety.certify import certify
from rbp_planner_ros.safety.tolerances import ROUNDED

ROOM = Bounds((-5, -5, 0.3), (5, 5, 3))


def hops(*points, seconds=4.0):
    """Rest-to-rest quintics through the points; the peak speed is 15/8 of the mean."""
    points = np.array(points, float)
    control = np.stack([points[:-1]] * 3 + [points[1:]] * 3, axis=1)
    return Trajectory(np.arange(len(points)) * seconds, control)


def mission_of(*trajectories, bounds=ROOM, **traits):
    agents = (
        Agent(f"cf{n}", tuple(t.control_points[0, 0]), tuple(t.control_points[-1, -1]), **traits)
        for n, t in enumerate(trajectories, 1)
    )
    return Mission(tuple(agents), bounds)


def changed(mission, index, **traits):
    agents = list(mission.agents)
    agents[index] = replace(agents[index], **traits)
    return replace(mission, agents=tuple(agents))


def kinds(mission, trajectories, boxes=(), **options):
    found = certify(mission, Obstacles(np.array(boxes)), trajectories, **options)
    assert found.safe == (not found.violations)
    return {violation.kind for violation in found.violations}


ACROSS = hops((-1, 0, 1), (1, 0, 1))


def test_a_safe_flight_gets_tight_figures():
    flights = [ACROSS, hops((1, 0.6, 1), (-1, 0.6, 1))]
    found = certify(mission_of(*flights), Obstacles([[(0, -1, 0), (0.1, -0.4, 2)]]), flights)
    assert found.safe
    assert 2 - 1e-4 <= found.separation_ratio.value <= 2
    assert found.separation_ratio.agents == ("cf1", "cf2")
    assert found.separation_ratio.time == pytest.approx(2, abs=0.01)
    assert 0.25 - 1e-4 <= found.clearance_margin.value <= 0.25 + 1e-12
    assert 0 <= found.speed_ratio.value - 15 / 16 / 1.7 <= 1e-4
    assert 0 <= found.accel_ratio.value - 10 / 3**0.5 / 8 / 6.2 <= 1e-4
    assert found.moving_margin is None


@pytest.mark.parametrize(("gap", "expected"), [(0, set()), (-1e-8, {"separation"})])
def test_agents_may_touch_but_not_overlap(gap, expected):
    flights = [ACROSS, hops((1.13, 0.3 + gap, 1), (-1, 0.3 + gap, 1), seconds=3.7)]
    assert kinds(mission_of(*flights), flights) == expected


def test_a_collision_of_a_millisecond_between_samples_is_found():
    flights = [
        hops((-1.5, 0, 1), (1.5, 0, 1), seconds=4.01),
        hops((1.5, 0.299997, 1), (-1.5, 0.299997, 1), seconds=4.01),
    ]

    def colliding(times):
        return np.linalg.norm(flights[0].sample(times) - flights[1].sample(times), axis=1) < 0.3

    assert not colliding(np.arange(0, 4.01, 0.002)).any()
    assert 0 < colliding(np.arange(2, 2.01, 1e-5)).sum() <= 100
    (violation,) = certify(mission_of(*flights), None, flights).violations
    assert (violation.kind, violation.agents) == ("separation", ("cf1", "cf2"))
    assert violation.time == pytest.approx(2.005, abs=5e-4)
    assert violation.place == pytest.approx((0, 0, 1), abs=1e-3)


def test_a_pair_uses_the_larger_downwash():
    flights = [ACROSS, hops((1, 0, 1.7), (-1, 0, 1.7))]
    mission = mission_of(*flights)
    assert kinds(mission, flights) == set()
    for index in (0, 1):
        assert kinds(changed(mission, index, downwash=2.5), flights) == {"separation"}


def test_an_agent_that_has_finished_is_still_in_the_way():
    flights = [hops((0, 0.3, 1), (0, 0.1, 1), seconds=1), hops((-3, 0, 1), (3, 0, 1), seconds=9)]
    assert kinds(mission_of(*flights), flights) == {"separation"}


def test_every_colliding_pair_is_named_once():
    ends = [(1, 0, 1), (0, 1, 1), (-1, 0, 1), (0, -1, 1)]
    flights = [hops((x, y, z), (-x, -y, z), (x, y, z)) for x, y, z in ends]
    violations = certify(mission_of(*flights), None, flights).violations
    assert len(violations) == len({violation.agents for violation in violations}) == 6


@pytest.mark.parametrize(("gap", "expected"), [(1e-8, set()), (-1e-8, {"clearance"})])
def test_clearance_is_to_the_true_corner(gap, expected):
    y, z = np.array([0.6, 0.8]) * (0.15 + gap)
    box = [(0.123, y, 1 + z), (0.1231, 1, 2)]
    assert kinds(mission_of(ACROSS), [ACROSS], [box]) == expected


def test_a_flight_wholly_inside_a_box_is_refused():
    assert kinds(mission_of(ACROSS), [ACROSS], [[(-9e3, -9, -9), (9e3, 9, 9)]]) == {"clearance"}


@pytest.mark.parametrize(("ceiling", "expected"), [(2, set()), (2 - 1e-7, {"bounds"})])
def test_bounds_hold_the_curve_and_not_its_control_points(ceiling, expected):
    control = np.array([[(0, 0, 1)] * 3 + [(0, 0, 1 + 64 / 20)] + [(0, 0, 1)] * 3], float)
    arch = Trajectory(np.array([0, 8.0]), control)
    assert kinds(mission_of(arch, bounds=Bounds((0, 0, 1), (0, 0, ceiling))), [arch]) == expected


@pytest.mark.parametrize(
    ("traits", "expected"),
    [
        ({"max_vel": 15 / 16 * 2**0.5}, set()),
        ({"max_vel": 15 / 16 * 2**0.5 - 1e-7}, {"speed"}),
        ({"max_vel": (15 / 16, 15 / 16, 0.01)}, set()),
        ({"max_vel": (9, 15 / 16 - 1e-7, 9)}, {"speed"}),
        ({"max_acc": (10 / 3**0.5 / 8,) * 3}, set()),
        ({"max_acc": (10 / 3**0.5 / 8 - 1e-7, 9, 9)}, {"acceleration"}),
        ({"max_acc": 1.0}, {"acceleration"}),
    ],
)
def test_limits_on_the_norm_and_on_each_axis(traits, expected):
    diagonal = hops((-1, -1, 1), (1, 1, 1))
    assert kinds(mission_of(diagonal, **traits), [diagonal]) == expected


@pytest.mark.parametrize("first_moved", [0, 1, 2])
def test_a_jump_in_position_velocity_or_acceleration(first_moved):
    flight = hops((0, 0, 1), (1, 0, 1), (1, 1, 1))
    flight.control_points[1, first_moved:3, 2] += 1e-4
    assert kinds(mission_of(flight), [flight]) == {"continuity"}
    assert kinds(mission_of(flight), [flight], tolerances=ROUNDED) == set()


def test_start_and_end_states():
    mission = mission_of(ACROSS)
    assert kinds(changed(mission, 0, start=(-1, 1e-5, 1)), [ACROSS]) == {"start"}
    assert kinds(changed(mission, 0, goal=(1, 1e-5, 1)), [ACROSS]) == {"goal"}
    assert kinds(changed(mission, 0, start_velocity=(0.1, 0, 0)), [ACROSS]) == {"start"}
    moving = hops((-1, 0, 1), (1, 0, 1))
    moving.control_points[0, 1:3, 0] += (0.4, 0.8)
    assert kinds(mission, [moving]) == {"start"}
    assert kinds(changed(mission, 0, start_velocity=(0.5, 0, 0)), [moving]) == set()
    braking = hops((-1, 0, 1), (1, 0, 1))
    braking.control_points[0, 3, 0] -= 0.01
    assert kinds(mission, [braking]) == {"goal"}


@pytest.mark.parametrize(
    ("via", "expected"),
    [
        ([(-0.5, 0.0049, 1), (0.5, 0, 1), (1, 0, 1)], set()),
        ([(-0.5, 0.0051, 1)], {"via"}),
        ([(0.5, 0, 1), (-0.5, 0, 1)], {"via"}),
    ],
)
def test_via_points_are_passed_in_order(via, expected):
    assert kinds(mission_of(ACROSS, via=tuple(via)), [ACROSS]) == expected


def test_each_agent_takes_its_own_goal_of_a_pool():
    flights = [ACROSS, hops((-1, 1, 1), (1, 1, 1))]
    mission = changed(changed(mission_of(*flights), 0, goal=None), 1, goal=None)
    pool = replace(mission, goals=((1, 1, 1), (3, 3, 1), (1, 0, 1)))
    assert kinds(pool, flights) == set()
    assert kinds(replace(pool, goals=pool.goals[:2]), flights) == {"goal"}
    assert kinds(mission, flights) == {"goal"}
    assert kinds(pool, [ACROSS, hops((-1, 1, 1), (1, 0, 1))]) == {"goal", "separation"}


@pytest.mark.parametrize("pool", [False, True])
def test_stages_are_held_together_and_in_order(pool):
    def row(x):
        return (x, 0, 1), (x, 1, 1)

    def staged(*stages):
        mission = replace(mission_of(*flights), stages=stages)
        return changed(changed(mission, 0, goal=None), 1, goal=None)

    flights = [hops(*(row(x)[agent] for x in (0, 1, 1, 2, 3))) for agent in (0, 1)]
    first, second, last = Stage(row(1), pool, 4), Stage(row(2), pool), Stage(row(3), pool, 60)
    assert kinds(staged(first, second, last), flights) == set()
    assert kinds(staged(second, first, last), flights) == {"stage"}
    assert kinds(staged(replace(first, hold=5), last), flights) == {"stage"}
    assert kinds(staged(first, second), flights) == {"goal"}
    swapped = replace(first, goals=first.goals[::-1])
    assert kinds(staged(swapped, last), flights) == (set() if pool else {"stage"})
    late = hops(*(row(x)[1] for x in (0, 0, 0, 1, 1, 3)))
    assert kinds(staged(first, last), [flights[0], late]) == {"stage"}


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ([(0, 0, -2, 1), (4, 0, 2, 1)], {"moving_obstacle"}),
        ([(4, 0, -2, 1), (8, 0, 2, 1)], set()),
        ([(100, 1, -2, 1), (100.001, 1, 2, 1)], {"moving_obstacle"}),
        ([(50, 0, 0, 1), (51, 0, 3, 1)], {"moving_obstacle"}),
        ([(-9, 0, 3, 1), (-8, 0, 0, 1)], {"moving_obstacle"}),
        ([(-9, -1, 0, 1), (-8, 0, 3, 1)], set()),
        ([(0, 0, 0, 1.36)], set()),
    ],
)
def test_moving_spheres_on_real_time(path, expected):
    mission = replace(mission_of(ACROSS), moving_obstacles=(MovingObstacle(0.2, tuple(path)),))
    assert kinds(mission, [ACROSS]) == expected


@pytest.mark.parametrize(("known_until", "expected"), [(4, set()), (3.9, {"moving_obstacle"})])
def test_a_flight_must_end_within_an_endless_obstacles_horizon(known_until, expected):
    sphere = MovingObstacle(0.2, ((0, 0, 3, 1), (known_until, 1, 3, 1)), endless=True)
    assert kinds(replace(mission_of(ACROSS), moving_obstacles=(sphere,)), [ACROSS]) == expected


def test_the_floor_is_left_and_reached_only_at_an_agents_own_points():
    floor = Bounds((-5, -5, 0), (5, 5, 3))
    steep = hops((0, 0, 0), (0.3, 0, 0.15), (2, 0, 0.15), (2, 0, 0))
    shallow = hops((0, 0, 0), (0.31, 0, 0.15), (2, 0, 1))
    dipping = hops((0, 0, 1), (1, 0, 0.1), (2, 0, 1))
    assert kinds(mission_of(steep, bounds=floor), [steep]) == set()
    for flight in (shallow, dipping):
        assert kinds(mission_of(flight, bounds=floor), [flight]) == {"floor"}
        assert kinds(mission_of(flight, bounds=floor), [flight], floor_rule=False) == set()
    assert kinds(mission_of(dipping, bounds=floor, via=((1, 0, 0.1),)), [dipping]) == set()


@pytest.mark.parametrize(
    "broken",
    [
        replace(ACROSS, control_points=ACROSS.control_points * [1, np.nan, 1]),
        replace(ACROSS, control_points=ACROSS.control_points * 1e300),
        replace(ACROSS, control_points=np.zeros((1, 9, 3))),
        replace(ACROSS, control_points=np.zeros((1, 6, 2))),
        Trajectory(np.zeros(1), np.zeros((0, 6, 3))),
        *(
            replace(ACROSS, knots=np.array(knots, float))
            for knots in ([0, 0], [0, -1], [1, 5], [0, np.nan], [0, np.inf], [0, 1, 2])
        ),
    ],
)
def test_a_malformed_trajectory_is_a_violation(broken):
    assert kinds(mission_of(ACROSS), [broken]) == {"malformed"}


def test_a_malformed_mission_is_a_violation():
    assert kinds(mission_of(ACROSS, radius=np.nan), [ACROSS]) == {"malformed"}
    assert kinds(mission_of(ACROSS), [ACROSS, ACROSS]) == {"malformed"}
    assert kinds(Mission(()), []) == {"malformed"}


def test_what_the_halvings_cannot_prove_is_a_violation(monkeypatch):
    monkeypatch.setattr(peaks, "MAX_DEPTH", 0)
    (violation,) = certify(mission_of(ACROSS), None, [ACROSS]).violations
    assert "could not be proved" in violation.message


def random_flight(random):
    count, degree = random.integers(1, 5), random.integers(1, 8)
    steps = random.normal(0, 0.25, (count * degree + 1, 3))
    walk = random.uniform(-2, 2, 3) + np.cumsum(steps, axis=0)
    control = np.stack([walk[m * degree : (m + 1) * degree + 1] for m in range(count)])
    return Trajectory(np.cumsum([0, *random.uniform(0.5, 1.5, count)]), control)


@pytest.mark.parametrize("seed", range(40))
def test_dense_sampling_agrees(seed):
    random = np.random.default_rng(seed)
    flights = [random_flight(random) for _ in range(6)]
    radii, downwash = random.uniform(0.05, 0.4, 6), random.uniform(1, 3, 6)
    corners = random.uniform(-4, 4, (12, 3))
    boxes = np.stack([corners, corners + random.exponential(0.4, (12, 3))], axis=1)
    path = np.column_stack([np.cumsum(random.uniform(1, 2, 4)) - 2, random.uniform(-3, 3, (4, 3))])
    mission = mission_of(*flights, bounds=Bounds((-3, -3, -3), (3, 3, 3)))
    mission = replace(mission, moving_obstacles=(MovingObstacle(0.3, tuple(map(tuple, path))),))
    for index in range(6):
        mission = changed(mission, index, radius=radii[index], downwash=downwash[index])
    found = certify(mission, Obstacles(boxes), flights)

    knots = np.concatenate([flight.knots for flight in flights])
    times = np.concatenate([np.arange(0, 6, 1e-3), knots, abs(knots - 1e-9), path[:, 0].clip(0)])
    at = np.stack([flight.sample(times) for flight in flights])
    ratios = {
        (f"cf{i + 1}", f"cf{j + 1}"): np.linalg.norm(
            (at[i] - at[j]) / (1, 1, max(downwash[[i, j]])), axis=1
        ).min()
        / (radii[i] + radii[j])
        for j in range(6)
        for i in range(j)
    }
    offsets = at[:, :, None] - np.clip(at[:, :, None], boxes[:, 0], boxes[:, 1])
    margins = np.linalg.norm(offsets, axis=3).min(axis=(1, 2)) - radii
    centre = np.stack([np.interp(times, path[:, 0], axis) for axis in path.T[1:]], axis=1)
    moving = np.linalg.norm(at - centre, axis=2).min(axis=1) - radii - 0.3
    speeds, accels = (
        np.array([np.linalg.norm(flight.sample(times, order), axis=1).max() for flight in flights])
        for order in (1, 2)
    )
    for slack in (
        min(ratios.values()) - found.separation_ratio.value,
        margins.min() - found.clearance_margin.value,
        moving.min() - found.moving_margin.value,
        found.speed_ratio.value - speeds.max() / 1.7,
        found.accel_ratio.value - accels.max() / 6.2,
    ):
        assert -1e-12 <= slack <= 3e-4

    def named(kind):
        return {violation.agents for violation in found.violations if violation.kind == kind}

    assert named("separation") == {pair for pair, ratio in ratios.items() if ratio < 1}
    for kind, broken in {
        "clearance": margins < 0,
        "moving_obstacle": moving < 0,
        "speed": speeds > 1.7,
        "acceleration": accels > 6.2,
        "bounds": np.abs(at).max(axis=(1, 2)) > 3,
    }.items():
        assert named(kind) == {(f"cf{index + 1}",) for index in np.flatnonzero(broken)}


@pytest.mark.parametrize("seed", range(30))
def test_the_verdict_turns_within_a_tenth_of_a_micrometre_far_from_the_origin(seed):
    random = np.random.default_rng(seed)
    flights = [random_flight(random) for _ in range(2)]
    times = np.concatenate([np.arange(0, 6, 1e-3), *(flight.knots for flight in flights)])
    for width in 10.0 ** np.arange(-3, -12, -2):
        gaps = np.linalg.norm(
            (flights[0].sample(times) - flights[1].sample(times)) / (1, 1, 2), axis=1
        )
        times = times[gaps.argmin()] + np.linspace(-width, width, 201)
    far = [replace(flight, control_points=flight.control_points + 9e4) for flight in flights]
    for extra in (-1e-7, 1e-7):
        mission = mission_of(*far, bounds=None, radius=(gaps.min() + extra) / 2)
        assert ("separation" in kinds(mission, far)) == (extra > 0)
