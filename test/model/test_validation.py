from dataclasses import replace

import pytest

from rbp_planner_ros.model.mission import Agent, Bounds, Mission, MovingObstacle, Stage
from rbp_planner_ros.model.validation import MAX_AGENTS, mission_faults

AGENT = Agent("cf1", (0, 0, 1), (1, 0, 1))
FREE = replace(AGENT, goal=None)
NAN = float("nan")


def test_sound_missions_have_no_faults():
    fast = replace(AGENT, name="Drohne ü 1", max_vel=(1, 1, 1), start_velocity=(1, -1, 1))
    assert mission_faults(Mission((AGENT, fast), Bounds((0, 0, 1), (1, 0, 1)))) == []
    assert mission_faults(Mission((AGENT,), stages=(Stage(((1, 0, 1),)),))) == []


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({"radius": 0}, "cf1: radius = 0 m; it must be from 0.01"),
        ({"radius": "big"}, "must be a number"),
        ({"max_vel": -1}, "max_vel = -1 m/s"),
        ({"max_acc": (1, NAN, 1)}, "max_acc y = nan"),
        ({"max_acc": (1, 1)}, "3 numbers"),
        ({"downwash": float("inf")}, "downwash = inf"),
        ({"start": (0, 1e9, 1)}, "start y = 1e+09"),
        ({"goal": (0, 0, 2.7)}, "goal z = 2.7 m is outside the bounds (z <= 2.5 m)"),
        ({"via": ((-4, 0, 1),)}, "via point 1 x = -4 m is outside the bounds (x >= -3 m)"),
        ({"goal": None}, "no goal"),
        ({"start_velocity": (1.5, 1.5, 0)}, "is 2.12132 m/s, above max_vel = 1.7"),
        ({"start_acceleration": (0, 0, -2), "max_acc": (3, 3, 1)}, "in z, above max_acc = 1"),
        *(({"name": name}, "unfit") for name in ("../x", "", "a\n", ".x", "a\\b", "é" * 60)),
    ],
)
def test_a_faulty_agent(change, text):
    (fault,) = mission_faults(
        Mission((replace(AGENT, **change),), Bounds((-3, -3, 0), (3, 3, 2.5)))
    )
    assert text in fault


@pytest.mark.parametrize(
    ("mission", "text"),
    [
        (Mission(()), "no agents"),
        (Mission((AGENT, replace(AGENT, name="CF1"))), "duplicate name"),
        (Mission((AGENT,), Bounds((0, 0, 2), (1, 1, 1))), "lower z = 2 m is above upper z = 1"),
        (Mission((FREE, replace(FREE, name="b")), goals=((0, 0, 1),)), "1 goal for 2 agents"),
        (Mission((FREE,), stages=(Stage(()),)), "stage 1 has 0 goals"),
        (Mission((FREE,), stages=(Stage(((0, 0, 1),), hold=-1),)), "hold = -1"),
        (Mission((AGENT,), stages=(Stage(((2, 0, 1),)),)), "last stage"),
        (Mission((AGENT,), moving_obstacles=(MovingObstacle(1, ()),)), "no points"),
        (
            Mission((AGENT,), moving_obstacles=(MovingObstacle(1, ((1, 0, 0, 0),) * 2),)),
            "after 1 s",
        ),
        (
            Mission(tuple(replace(AGENT, name=f"a{n}") for n in range(MAX_AGENTS + 1))),
            "limit is 10,000",
        ),
    ],
)
def test_a_faulty_mission(mission, text):
    (fault,) = mission_faults(mission)
    assert text in fault
