import json

import numpy as np
import pytest

from rbp_planner_ros.cli.main import main

SECONDS = 4.3


@pytest.fixture
def check(tmp_path, capsys):
    """Check two agents that swap ends `gap` apart, as another planner would write them."""

    def run(gap, *flags, form="%.17g", spoil=lambda text: text):
        lanes = [(-1, 0), (1, gap)]
        agents = [{"start": [x, y, 1], "goal": [-x, y, 1]} for x, y in lanes]
        kind = {"radius": 0.15, "max_vel": 1.7, "max_acc": 6.2}
        (tmp_path / "m.json").write_text(json.dumps({"quadrotors": {"a": kind}, "agents": agents}))
        (tmp_path / "csv").mkdir(exist_ok=True)
        for number, (x, y) in enumerate(lanes):
            ease = np.polynomial.Polynomial([0, 0, 0, 0, 35, -84, 70, -20])
            count, lines = 5 + number, ["duration,x^0,x^1"]
            for piece in range(count):
                along = x - 2 * x * ease(np.polynomial.Polynomial([piece / count, 1 / SECONDS]))
                row = [SECONDS / count, *along.coef, y, *[0] * 7, 1, *[0] * 15]
                lines.append("".join(form % value + "," for value in row))
            (tmp_path / f"csv/traj{number}.csv").write_text(spoil("\n".join(lines)))
        status = main(["check", str(tmp_path / "m.json"), str(tmp_path / "csv"), *flags])
        out = capsys.readouterr().out
        return status, json.loads(out) if "--json" in flags else out

    return run


@pytest.mark.parametrize("form", ["%.17g", "%.6f", "%g"])
def test_a_safe_flight_with_its_figures(check, form):
    status, result = check(0.6, "--json", form=form)
    assert (status, result["violations"], result["clearance_margin"]) == (0, [], None)
    figures = [result[key] for key in ("agents", "pieces", "flight_time", "distance")]
    assert figures == pytest.approx([2, 6, SECONDS, 4], abs=1e-4)
    assert result["separation_ratio"] == pytest.approx(2, abs=1e-4)
    assert result["tolerances"]["distance"] == (1e-6 if form == "%.17g" else 1e-4)


def test_a_graze_is_named_with_agents_time_and_place(check):
    status, result = check(0.299997, "--json")
    (violation,) = result["violations"]
    assert (status, violation["kind"], violation["agents"]) == (1, "separation", ["cf1", "cf2"])
    assert [violation["time"], *violation["place"]] == pytest.approx([2.15, 0, 0, 1], abs=1e-3)


def test_map_and_bounds_are_judged_and_not_refused(check, tmp_path):
    (tmp_path / "map.csv").write_text("1,0,1,0.1,0.1,2")
    bounds = ["-2e0", "-1", "0", "2", "0.5", "2"]
    status, text = check(0.6, "--map", str(tmp_path / "map.csv"), "--bounds", *bounds)
    assert status == 1
    assert all(part in text for part in ("NOT SAFE: 2", "clearance: cf1", "bounds: cf2"))


def test_a_piece_of_no_duration_is_a_violation_and_a_cut_file_is_bad_input(check):
    status, result = check(0.6, "--json", form="%g", spoil=lambda t: t.replace("\n0.86,", "\n0,"))
    assert (status, result["violations"][0]["kind"], result["distance"]) == (1, "malformed", None)
    status, result = check(0.6, "--json", spoil=lambda text: text[:-30])
    assert (status, result["error"]["code"]) == (2, "bad_input")
