"""Long plans. The rig spoils memory as an upload begins, so writing over a part in use crashes."""

import pytest
from flight_rig import Rig, carousel, phases


def flown(plan, **link):
    rig = Rig(plan, **link)
    log = rig.fly()
    assert (log.outcome, log.contacts, log.landed) == ("completed", 0, 3)
    assert log.tracking_error < 0.1
    take_off, *parts, landing = [
        (image, late) for name, image, late in rig.backend.uploads if name == "cf1"
    ]
    assert not take_off[1] and not parts[0][1] and landing[1]
    return [image.compressed for image, _ in parts]


@pytest.mark.parametrize(
    ("pieces", "parts"), [(27, [False]), (28, [True]), (78, [True]), (120, [True] * 3)]
)
def test_poly4d_then_compressed_then_in_parts(pieces, parts):
    assert flown(carousel(pieces=pieces)) == parts


def test_a_backend_without_the_compressed_form_gets_poly4d_in_parts():
    assert flown(carousel(pieces=50), compressed=False, rate=200) == [False] * 4


def test_a_refill_that_comes_too_late_brakes_the_swarm():
    rig = Rig(carousel(pieces=50), compressed=False, rate=200)
    upload = rig.backend.upload

    def slow_refills(name, slot, offset, image):
        rig.backend.slowdown = 5 if image.pieces > 2 and rig.motors_ran() else 1
        return upload(name, slot, offset, image)

    rig.backend.upload = slow_refills
    log = rig.fly()
    assert log.reason == "the next part of the trajectory was not uploaded in time"
    assert phases(log)[-3:] == ["braking", "landing", "idle"]
    assert (log.contacts, len(rig.set_down())) == (0, 3) and log.tracking_error < 0.1


@pytest.mark.parametrize("moment", [4.2, 4.6, 5.0, 5.3, 5.6, 10.2])
def test_braking_around_the_switch_to_the_next_part(moment):
    rig = Rig(carousel(pieces=50), compressed=False, rate=200)
    rig.at(moment, rig.flight.land)
    log = rig.fly()
    assert (log.reason, log.contacts, log.landed) == ("landing was requested", 0, 3)
    assert log.tracking_error < 0.1


def test_a_second_flight_after_a_longer_first_one():
    rig = Rig(carousel(pieces=70))
    assert rig.fly().outcome == "completed"
    log = rig.fly(carousel(pieces=30))
    assert (log.outcome, log.contacts) == ("completed", 0) and log.tracking_error < 0.1
