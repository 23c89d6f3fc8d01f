"""Whole flights in stepped time, with faults at seeded moments."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from flight_rig import Rig, assert_the_rest_landed, carousel, phases, planner, straight

from rbp_planner_ros.flight import recovery
from rbp_planner_ros.flight.control import FlightBusy
from rbp_planner_ros.flight.sim.world import FAULT_KINDS, Injection
from rbp_planner_ros.flight.status import Phase
from rbp_planner_ros.model.scenes import flight_test

CAUSES = {
    "mocap-loss": "its pose is lost",
    "link-loss": "the link is lost",
    "low-battery": "its battery is low",
    "drift": "off its path",
}


@cache
def forest():
    return planner(*flight_test())


def test_six_drones_cross_the_forest():
    rig = Rig(forest())
    log = rig.fly()
    assert (log.outcome, log.reason, log.landed, log.contacts) == ("completed", "", 6, 0)
    assert phases(log) == ["checking", "taking_off", "flying", "landing", "idle"]
    times = log.times - log.plan_start
    during = (times >= 0) & (times <= forest().flight_time)
    planned = np.stack([each.sample(times[during]) for each in forest().trajectories], axis=1)
    assert np.linalg.norm(log.tracked[during] - planned, axis=2).max() < 0.1
    assert 0.005 < log.tracking_error < 0.1 and 0.8 < log.separation_ratio < 2


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("kind", FAULT_KINDS)
def test_a_fault_at_a_seeded_moment(kind, seed):
    plan = forest() if seed % 2 else carousel()
    random = np.random.default_rng(seed)
    victim = str(random.choice([agent.name for agent in plan.mission.agents]))
    rig = Rig(plan, Injection(kind, random.uniform(0, plan.flight_time)), victim, seed)
    log = rig.fly()
    assert_the_rest_landed(rig, log, victim)
    assert log.reason.startswith(f"{victim}: ") and CAUSES[kind] in log.reason
    dropped = kind == "link-loss" or any("motors are cut" in each.message for each in log.events)
    assert log.landed == len(rig.set_down()) == len(plan.trajectories) - dropped


@pytest.mark.parametrize("kind", FAULT_KINDS)
@pytest.mark.parametrize("phase", [Phase.TAKING_OFF, Phase.LANDING])
def test_a_fault_on_the_way_up_or_down(phase, kind):
    rig = Rig(carousel())
    rig.when(phase, lambda: rig.world.inject(kind, "cf2"))
    assert_the_rest_landed(rig, rig.fly(), "cf2")


@pytest.mark.parametrize("kind", ["link-loss", "mocap-loss"])
@pytest.mark.parametrize("moment", [4.4, 4.7, 5.0])
def test_a_drone_steps_out_from_under_one_that_will_come_down(kind, moment):
    plan = straight([(-2, 0, 1.8), (-2, 1, 1)], [(2, 0, 1.8), (2, 0, 1)], 5)
    rig = Rig(plan, Injection(kind, moment))
    assert_the_rest_landed(rig, rig.fly(), "cf1")
    assert np.linalg.norm(rig.position("cf1") - rig.position("cf2")) > 0.2


def test_the_swarm_does_not_stop_in_the_way_of_a_drone_that_flies_on():
    """cf1 follows cf2 at 0.31 m, and would run into it if it braked at once."""
    plan = straight([(-3.31, 0, 1), (-3, 0, 1)], [(3, 0, 1), (3.31, 0, 1)], 7)
    rig = Rig(plan, Injection("link-loss", 2.5), rate=300)
    assert_the_rest_landed(rig, rig.fly(), "cf1")


@pytest.mark.parametrize("seed", range(4))
def test_a_drone_that_drifts_in_a_tight_formation_touches_no_other(seed):
    places = [(0.32 * x, 0.32 * y, 1) for x in (0, -1, 1) for y in (0, -1, 1)]
    rig = Rig(straight(places, np.add(places, (2, 0, 0))), Injection("drift", seed), seed=seed)
    assert_the_rest_landed(rig, rig.fly(), "cf1")


def test_land_brakes_along_the_planned_paths():
    rig = Rig(carousel())
    rig.at(2.0, rig.flight.land)
    log = rig.fly()
    assert (log.outcome, log.reason, log.landed) == ("aborted", "landing was requested", 3)
    assert phases(log)[-3:] == ["braking", "landing", "idle"]
    path = rig.plan.trajectories[0].sample(np.linspace(0, rig.plan.flight_time, 1000))[:, :2]
    assert np.linalg.norm(log.tracked[:, :1, :2] - path, axis=2).min(axis=1).max() < 0.05
    assert log.separation_ratio > 1.7 and log.tracking_error < 0.1


def test_motion_capture_fails_for_all():
    rig = Rig(straight([(-2, 0, 1), (-2, 2, 1)], [(2, 0, 1), (2, 2, 1)], 5))
    rig.at(2.0, lambda: rig.world.untracked.update(rig.fleet.names))
    log = rig.fly()
    assert (log.outcome, log.landed, rig.set_down()) == ("aborted", 2, {"cf1", "cf2"})


def test_a_second_fault_during_the_abort():
    rig = Rig(forest(), Injection("low-battery", 1.0))
    rig.when(Phase.BRAKING, lambda: rig.world.inject("link-loss", "cf4"))
    assert_the_rest_landed(rig, rig.fly(), "cf4")


def test_a_drone_that_misses_its_start():
    rig = Rig(forest())
    start = rig.backend.start

    def lose_the_second(names, slot):
        rig.backend.lost_starts = {"cf3"} if len(rig.backend.started) == 1 else set()
        return start(names, slot)

    rig.backend.start = lose_the_second
    log = rig.fly()
    assert log.reason.startswith("cf3: it did not confirm its start")
    assert_the_rest_landed(rig, log, "cf3")
    assert "cf3" in rig.set_down()


def test_a_drone_whose_motors_stop():
    rig = Rig(forest())
    rig.at(1.0, rig.world.drones["cf5"].emergency_stop)
    log = rig.fly()
    assert log.reason == "cf5: its firmware has stopped the motors"
    assert_the_rest_landed(rig, log, "cf5")


def shove(rig, name, offset):
    """Move a drone's tracked position, but not what it is told."""
    feed = rig.flight.feed_pose
    rig.backend.send_pose = lambda *_: None
    telemetry = rig.backend._telemetry.get
    rig.backend.telemetry = lambda each: replace(telemetry(each), estimate=None)
    rig.flight.feed_pose = lambda each, at, *_: feed(
        each, np.add(at, offset) if each == name else at
    )


def test_true_separation_is_watched():
    rig = Rig(straight([(-2, 0, 1), (-2, 0.3, 1)], [(2, 0, 1), (2, 0.3, 1)], 5))
    rig.at(0.2, lambda: (shove(rig, "cf1", (0, 0.08, 0)), shove(rig, "cf2", (0, -0.08, 0))))
    assert "too near" in rig.fly().reason


def test_the_bounds_are_watched():
    rig = Rig(straight([(-2, 0, 2.5)], [(2, 0, 2.5)], 5))
    rig.at(0.2, lambda: shove(rig, "cf1", (0, 0, 0.12)))
    assert "outside the bounds" in rig.fly().reason


def test_a_nan_position_never_reaches_a_drone():
    rig = Rig(carousel())
    rig.at(1.0, lambda: rig.flight.feed_pose("cf1", (np.nan, 0, 1)))
    rig.backend.send_pose = lambda name, pose: rig.world.drones[name].receive_pose(pose.position)
    assert rig.fly().outcome == "completed"


@pytest.mark.parametrize("phase", [Phase.TAKING_OFF, Phase.FLYING, Phase.LANDING])
def test_emergency(phase):
    rig = Rig(carousel())
    rig.when(phase, rig.flight.emergency)
    log = rig.fly()
    assert (log.reason, log.landed, phases(log)[-1]) == ("emergency stop", 0, "stopped")
    assert all(drone.locked for drone in rig.world.drones.values())
    assert rig.flight.status().phase is Phase.STOPPED
    assert "locked" in rig.fly().reason


def test_a_failure_of_the_supervisor_itself_still_lands(monkeypatch):
    monkeypatch.setattr(recovery, "choose_brake", lambda _: 1 / 0)
    rig = Rig(straight([(-2, 0, 1), (-2, 2, 1)], [(2, 0, 1), (2, 2, 1)], 5))
    rig.at(1.0, rig.flight.land)
    log = rig.fly()
    assert "ZeroDivisionError" in log.events[-2].message and rig.set_down() == {"cf1", "cf2"}


def test_status_and_a_second_request_in_flight():
    rig, seen = Rig(carousel()), []

    def look():
        seen.append(rig.flight.status())
        with pytest.raises(FlightBusy):
            rig.flight.fly(rig.plan)

    rig.at(2.0, look)
    assert rig.fly().outcome == "completed"
    drone = seen[0].drones[0]
    assert seen[0].plan is rig.plan and drone.connected and not drone.fault
    assert drone.position == pytest.approx(rig.plan.trajectories[0].sample(2.0), abs=0.1)
    assert rig.flight.status().phase is Phase.IDLE
