from dataclasses import replace

import pytest
from crazyswarm2_stand_in import StandInServer
from rbp_planner_msgs.action import Fly
from ros_flight_rig import SLOW_SWAP, Lab, goals_of
from ros_rig import SWAP, wait_for
from std_srvs.srv import Trigger


def start(graph, **server):
    lab = Lab(graph, SLOW_SWAP)
    server = graph.spin(StandInServer(lab.swarm, graph.namespace, **server))
    lab.start_bridge(backend="crazyswarm2")
    return lab, server


def test_a_flight_goes_through_the_server_with_a_broadcast_start(graph):
    lab, server = start(graph)
    lab.assert_landed_under(goals_of(SWAP), lab.fly(lab.plan(SWAP)))
    assert server.misuses == []
    assert server.calls["all/start_trajectory"] >= 2
    assert server.calls["cf1/start_trajectory"] == 0


def test_the_supervisor_brakes_and_lands_for_a_low_battery(graph):
    lab, server = start(graph)
    call = lab.fly(lab.plan())
    lab.wait_until_flying(call)
    lab.swarm.inject("low-battery", "cf2")
    lab.assert_came_down(call, "cf2")
    assert (call.result.landed, server.misuses) == (2, [])


def test_emergency_is_broadcast(graph):
    lab, server = start(graph)
    call = lab.fly(lab.plan())
    lab.wait_until_flying(call)
    graph.call(Trigger, "rbp_bridge/emergency")
    wait_for(lambda: lab.positions()[:, 2].max() < 0.1, "the fall")
    assert server.calls["all/emergency"]


def test_a_drone_of_the_server_that_is_not_ours_hears_no_start(graph):
    lab = Lab(graph, SLOW_SWAP)
    server = graph.spin(StandInServer(lab.swarm, graph.namespace))
    lab.start_bridge(backend="crazyswarm2", drones=["cf1"])
    call = lab.fly(lab.plan(replace(SWAP, agents=(replace(SWAP.agents[0], goal=(-1, 0, 1)),))))
    lab.assert_landed_under([(-1, 0, 1), SWAP.agents[1].start], call)
    assert server.calls["all/start_trajectory"] == server.calls["cf2/start_trajectory"] == 0


@pytest.mark.parametrize(
    ("server", "words"),
    [({"logs_status": False}, "default_topics"), ({"is_python": True}, "cpp"), (None, "offers")],
)
def test_a_server_that_cannot_fly_safely_is_refused(graph, server, words):
    lab = Lab(graph)
    if server:
        graph.spin(StandInServer(lab.swarm, graph.namespace, **server))
    lab.start_bridge(backend="crazyswarm2")
    result = lab.fly(lab.plan()).result
    assert result.outcome == Fly.Result.REFUSED
    assert words in result.reason
