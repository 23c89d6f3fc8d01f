"""The pages as a user meets them, in headless Chromium."""

from dataclasses import replace

import numpy as np
import pytest

from rbp_planner_ros.cli.fly import simulate
from rbp_planner_ros.cli.reports import memory_fit, plan_report
from rbp_planner_ros.flight.sim.world import Injection
from rbp_planner_ros.model.errors import InputError
from rbp_planner_ros.model.flight_log import REFUSED, Event, FlightLog
from rbp_planner_ros.model.mission import Agent, Bounds, Mission
from rbp_planner_ros.model.obstacles import Obstacles
from rbp_planner_ros.model.plan import Plan
from rbp_planner_ros.model.scenes import flight_test
from rbp_planner_ros.model.trajectory import Trajectory
from rbp_planner_ros.planning.pipeline import plan
from rbp_planner_ros.report.pages import failure_page, plan_page
from rbp_planner_ros.safety.certify import certify

MARKUP = "</script><b>R&amp;D</b> <a href='x'>%{x}</a> $title <!--"


def straight_plan(agents, obstacles):
    """Each agent flies straight to its goal in 5 s, safe or not."""
    mission = Mission(tuple(agents), Bounds((-50, -50, 0.3), (50, 50, 2.5)))
    trajectories = tuple(
        Trajectory(np.array([0.0, 5.0]), np.array([[agent.start] * 3 + [agent.goal] * 3], float))
        for agent in agents
    )
    return Plan(mission, obstacles, trajectories, certify(mission, obstacles, trajectories))


def page_of(planned, log=None):
    return plan_page(planned, memory_fit(planned), {}, log, tracking_limit=0.15)


def layers(page):
    return page.evaluate("document.getElementById('space').data.map((trace) => trace.uid)")


def vertices(page, layer):
    """The points that the 3-D scene is drawing now."""
    axes = page.evaluate(
        """(uid) => {
            const { x, y, z } = document.getElementById('space')._fullLayout.scene._scene
                .traces[uid].data;
            return [x, y, z].map((axis) => Array.from(axis));
        }""",
        layer,
    )
    return np.array(axes, float).T


def centres(page, layer, count):
    return vertices(page, layer).reshape(count, -1, 3).mean(axis=1)


def seek(page, time):
    page.locator("#time").fill(str(time))


def picture(page):
    return page.locator("#space").screenshot()


def eye(page):
    return page.evaluate("document.getElementById('space').layout.scene.camera.eye")


@pytest.fixture(scope="module")
def report(forest_plan):
    return plan_report(forest_plan)["report.html"]


def test_verdict_comes_first_and_is_the_certificate(show, report, forest_plan):
    page, proof = show(report), forest_plan.certificate
    verdict = page.locator("main > section").first.inner_text()
    assert verdict.startswith("Plan certified safe")
    pair, nearest = proof.separation_ratio, proof.clearance_margin
    assert f"{pair.value:.4f}" in verdict
    assert f"{pair.agents[0]} and {pair.agents[1]} at {pair.time:.2f} s" in verdict
    assert f"{nearest.value:.4f} m" in verdict
    assert f"{proof.speed_ratio.value * 1.7:.2f} of 1.7 m/s" in verdict
    assert "Fits" in verdict
    assert page.locator("#agents tbody tr").count() == 6
    stages = page.locator("#stages td:first-child").all_inner_texts()
    assert stages == list(forest_plan.record.stages)

    for key, limit, extreme, proved in [
        ("separation", 1, min, pair.value),
        ("clearance", 0, min, nearest.value),
        ("moving", 0, min, proof.moving_margin.value),
        ("speed", 1.7, max, 1.7 * proof.speed_ratio.value),
        ("acceleration", 6.2, max, 6.2 * proof.accel_ratio.value),
    ]:
        plot = page.locator(f"#chart-{key} .plot")
        assert plot.evaluate("(plot) => plot.layout.shapes[0].y0") == limit
        values = plot.evaluate("(plot) => Array.from(plot.data[0].y)")
        assert extreme(values) == pytest.approx(proved, abs=0.01), key

    page.locator("#verdict a").first.click()
    assert page.inner_text("#now") == f"{pair.time:.2f} s"


def test_slider_and_play_move_ellipsoids_along_the_plan(show, report, forest_plan):
    page = show(report)
    sizes = np.ptp(vertices(page, "drones").reshape(6, -1, 3), axis=1)
    np.testing.assert_allclose(sizes, [[0.3, 0.3, 0.6]] * 6, atol=1e-3)
    before = picture(page)
    seek(page, 2)
    planned = [trajectory.sample(2.0) for trajectory in forest_plan.trajectories]
    np.testing.assert_allclose(centres(page, "drones", 6), planned, atol=0.005)
    np.testing.assert_allclose(centres(page, "spheres", 1), [[0, 2.3, 2]], atol=0.005)
    assert picture(page) != before

    page.select_option("#rate", "4")
    page.click("#play")
    page.locator("#now", has_text=f"{forest_plan.flight_time:.2f} s").wait_for()
    page.locator("#play", has_text="Play").wait_for()
    goals = [agent.goal for agent in forest_plan.mission.agents]
    np.testing.assert_allclose(centres(page, "drones", 6), goals, atol=0.005)


def test_view_turns_and_keeps_its_angle_while_layers_switch(show, report, forest_plan):
    page = show(report)
    assert not {"grid", "corridors"} & set(layers(page))
    first, box = eye(page), page.locator("#space").bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 120, steps=4)
    page.wait_for_timeout(500)
    page.mouse.up()
    turned = eye(page)
    assert turned != pytest.approx(first, abs=0.05)

    page.check("#show-grid")
    page.select_option("#corridors", label="cf2")
    page.uncheck("#show-paths")
    assert "planned" not in layers(page)
    grid = vertices(page, "grid")
    expected = forest_plan.record.grid_paths.reshape(-1, 3)
    np.testing.assert_allclose(grid[np.isfinite(grid[:, 0])], expected, atol=1e-5)
    first_box = vertices(page, "corridors")[:8]
    start = forest_plan.mission.agents[1].start
    assert (first_box.min(axis=0) <= start).all() and (start <= first_box.max(axis=0)).all()
    assert eye(page) != pytest.approx(first, abs=0.05)
    page.click("#reset-view")
    assert eye(page) == pytest.approx(first, abs=1e-3)


def test_agents_sort_by_a_column(show, report):
    page = show(report)
    page.get_by_role("columnheader", name="Distance").click()
    distances = [float(text) for text in page.locator("#agents td:nth-child(5)").all_inner_texts()]
    assert distances == sorted(distances) and len(set(distances)) > 1


def test_unsafe_flight_is_called_so(show):
    agents = [Agent("a", (-1, 0, 1), (1, 0, 1)), Agent("b", (1, 0, 1), (-1, 0, 1))]
    unsafe = straight_plan(agents, Obstacles())
    verdict = show(page_of(unsafe)).inner_text("#verdict")
    assert verdict.startswith("NOT SAFE") and "certified" not in verdict
    assert unsafe.certificate.violations[0].message in verdict


def test_names_stay_text_in_the_page_its_labels_and_its_hovers(show):
    lone = straight_plan([Agent(MARKUP, (0, 0, 1), (0.2, 0, 1))], Obstacles())
    page = show(page_of(lone))
    assert page.locator("#agents td").first.inner_text() == MARKUP
    assert MARKUP in page.inner_text("#verdict")

    box = page.locator("#space").bounding_box()
    label = page.locator("#space .hovertext")
    for nudge in range(200):
        page.mouse.move(box["x"] + box["width"] / 2 - nudge % 5, box["y"] + box["height"] / 2 - 40)
        if label.count():
            break
        page.wait_for_timeout(100)
    assert MARKUP in label.text_content()

    page.locator("#chart-speed .plot").hover()
    assert page.locator("#chart-speed .hovertext").text_content().endswith(MARKUP)
    page.locator("#agents td").first.click()
    assert page.locator("#space .annotation-text").text_content() == f"{MARKUP} start"
    assert page.locator("a[href='x'], svg a").count() == 0


def test_ceiling_is_cut_away_and_can_be_put_back(show):
    room = Obstacles([[[-3, -3, 2], [3, 3, 2.2]], [[-3, 2, 0], [3, 3, 2]]])
    page = show(page_of(straight_plan([Agent("a", (-2, 0, 1), (2, 0, 1))], room)))
    assert 1 < vertices(page, "map")[:, 2].max() < 2
    assert "are hidden" in page.inner_text("#legend")
    page.locator("#cut").press("End")
    assert vertices(page, "map")[:, 2].max() == pytest.approx(2.2)
    assert "are hidden" not in page.inner_text("#legend")


def test_thousand_agents_all_move(show):
    starts = [(x - 20.0, y - 12.0, 1.0) for x in range(40) for y in range(25)]
    agents = [Agent(f"cf{n}", (x, y, z), (x + 2, y, z)) for n, (x, y, z) in enumerate(starts)]
    page = show(page_of(straight_plan(agents, Obstacles())))
    seek(page, 2.5)
    np.testing.assert_allclose(centres(page, "drones", 1000), np.add(starts, (1, 0, 0)), atol=0.01)
    assert page.locator("#agents tbody tr").count() == 1000
    page.check("#show-paths")
    assert "planned" in layers(page)


@pytest.mark.parametrize("fault", ["drift@2", "mocap-loss@2"])
def test_aborted_flight_shows_its_tracks_and_events(show, fault):
    flown = plan(*flight_test())
    log = simulate(flown, Injection.parse(fault))
    page = show(page_of(flown, log))
    outcome = page.locator("main > section").first.inner_text()
    assert outcome.startswith("Simulated flight aborted") and log.reason in outcome
    assert page.locator("#events tbody tr").count() == len(log.events)
    assert {"planned", "tracked"} <= set(layers(page))
    errors = page.locator("#chart-error .plot").evaluate("(plot) => Array.from(plot.data[0].y)")
    assert np.nanmax(errors) == pytest.approx(log.tracking_error, abs=0.01)

    page.locator("#events tr[data-kind=fault] a").first.click()
    time = next(event.time for event in log.events if event.kind == "fault")
    tracked = log.tracked[np.abs(log.times - time).argmin()]
    np.testing.assert_allclose(centres(page, "drones", 6)[1:], tracked[1:], atol=0.05)


def test_refused_flight_shows_why_over_the_plan(show, forest_plan):
    nothing = np.empty((0, 1, 3))
    log = FlightLog(
        outcome=REFUSED,
        reason=MARKUP,
        landed=0,
        tracking_error=None,
        separation_ratio=None,
        names=("stranger",),
        plan_start=None,
        times=np.empty(0),
        planned=nothing,
        tracked=nothing,
        events=(Event(0.0, "fault", MARKUP, "stranger"),),
    )
    page = show(page_of(forest_plan, log))
    assert page.inner_text("#outcome").startswith(f"Flight refused\n{MARKUP}")
    assert "planned" in layers(page) and "tracked" not in layers(page)


def test_failure_marks_the_blocked_goal(show):
    mission, obstacles = flight_test()
    in_a_tree = tuple(obstacles.boxes[0].mean(axis=0).tolist())
    agents = (replace(mission.agents[0], name="R&amp;D", goal=in_a_tree), *mission.agents[1:])
    mission = replace(mission, agents=agents)
    with pytest.raises(InputError) as caught:
        plan(mission, obstacles)
    page = show(failure_page(caught.value, mission, obstacles))
    assert caught.value.faults[0] in page.inner_text("#verdict")
    np.testing.assert_allclose(vertices(page, "places"), [in_a_tree])
    assert page.locator(".annotation-text").all_text_contents() == ["R&amp;D goal", "R&amp;D start"]
    assert len(vertices(page, "map")) == 8 * len(obstacles.boxes)


@pytest.mark.parametrize(
    "agents", [(), (Agent("lost", (np.nan, 0, 1), radius=np.nan), Agent("far", (1e300, 0, 1)))]
)
def test_failure_with_nothing_sound_to_draw_still_opens(show, agents):
    error = InputError("no good", agents=["lost"], places=[(np.inf, 0, 0)])
    page = show(failure_page(error, Mission(agents), Obstacles()))
    assert "no good" in page.inner_text("#verdict")
