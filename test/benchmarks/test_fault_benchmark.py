"""What the fault benchmark counts. Its flights run in real time, so none is flown here."""

from dataclasses import replace
from types import SimpleNamespace

from benchmarks.faults import counts
from rbp_planner_ros.model.flight_log import Event

FAULT = Event(1.0, "fault", "its pose is lost", "cf1")


def flight(*events, **changes):
    log = {"outcome": "aborted", "names": ("cf1", "cf2", "cf3"), "landed": 2, "contacts": 0}
    return "cf1", SimpleNamespace(events=(FAULT, *events), **log | changes)


def test_anything_else_that_goes_wrong_is_not_as_rehearsed():
    assert counts([flight()]) == [1, 0, 0]
    uncertified = replace(FAULT, drone="", message="braking without a certificate")
    others = [flight(uncertified), flight(landed=1), flight(outcome="refused")]
    assert counts(others) == [0, 0, 0]


def test_contacts_and_cut_motors_count_once_for_a_flight():
    cut = replace(FAULT, message="there is no room to set it down, so its motors are cut")
    assert counts([flight(contacts=2), flight(cut, cut)]) == [2, 1, 1]
