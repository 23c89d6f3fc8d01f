"""A second opinion on a plan, from dense samples and plain NumPy."""

import itertools

import numpy as np

from rbp_planner_ros import Agent, Bounds, Mission, Obstacles

ROOM = Bounds((-3, -3, 0.3), (3, 3, 2.5))
FLAT = Bounds((-3, -3, 1), (3, 3, 1))
SLACK = 1e-8


def mission_of(starts, goals, bounds=ROOM, **agent):
    pairs = enumerate(zip(starts, goals, strict=True), 1)
    return Mission(tuple(Agent(f"cf{n}", *ends, **agent) for n, ends in pairs), bounds)


def swap(one, other, bounds=ROOM, **agent):
    return mission_of([one, other], [other, one], bounds, **agent)


def boxes(*corners):
    return Obstacles(np.reshape(corners, (-1, 2, 3)))


def block(side, pitch, corner):
    x, y, z = corner
    return [(x + pitch * (i % side), y + pitch * (i // side), z) for i in range(side * side)]


def positions(plan, order=0, samples=1500):
    times = np.linspace(0, plan.flight_time, samples)
    return times, np.array([each.sample(times, order) for each in plan.trajectories])


def distance_flown(plan):
    return np.linalg.norm(np.diff(positions(plan)[1], axis=1), axis=2).sum()


def assert_safe(plan):
    """Check every rule on samples, and that no sample is worse than the certificate's bound."""
    mission, certificate = plan.mission, plan.certificate
    times, places = positions(plan)
    assert certificate.safe
    assert (places >= np.array(mission.bounds.lower) - SLACK).all()
    assert (places <= np.array(mission.bounds.upper) + SLACK).all()
    flights = list(zip(mission.agents, places, strict=True))
    for (one, here), (other, there) in itertools.combinations(flights, 2):
        apart = np.linalg.norm((here - there) / (1, 1, max(one.downwash, other.downwash)), axis=1)
        ratio = apart.min() / (one.radius + other.radius)
        assert ratio >= max(1, certificate.separation_ratio.value) - SLACK
    for agent, path in flights:
        np.testing.assert_allclose(path[[0, -1]], [agent.start, agent.goal], atol=1e-6)
        for lower, upper in plan.obstacles.boxes:
            margin = np.linalg.norm(path - path.clip(lower, upper), axis=1).min() - agent.radius
            assert margin >= max(0, certificate.clearance_margin.value) - SLACK
        for mover in mission.moving_obstacles:
            when, *axes = np.transpose(mover.path)
            centres = np.transpose([np.interp(times, when, axis) for axis in axes])
            gap = np.linalg.norm(path - centres, axis=1).min()
            assert gap >= agent.radius + mover.radius - SLACK
    proved = certificate.speed_ratio, certificate.accel_ratio
    for order, key in ((1, "max_vel"), (2, "max_acc")):
        for agent, values in zip(mission.agents, positions(plan, order)[1], strict=True):
            limit = getattr(agent, key)
            sizes = np.abs(values) if np.ndim(limit) else np.linalg.norm(values, axis=1)
            assert (sizes / limit).max() <= min(1, proved[order - 1].value) + SLACK
