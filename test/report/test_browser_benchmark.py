"""The browser benchmark's output. Times are checked to exist, never for their size."""

import re

import pytest

from benchmarks.browser import HEADINGS, main
from rbp_planner_ros.formats.plan_file import save_plan


def test_a_plan_gets_a_time_under_each_heading(chromium, forest_plan, tmp_path, capsys):
    save_plan(forest_plan, tmp_path / "plan.json")
    main([str(tmp_path / "plan.json"), "--runs", "1", "--browser", chromium])
    row = capsys.readouterr().out.splitlines()[-1]
    assert "plan.json" in row and len(re.findall(r"\d s \(", row)) == len(HEADINGS)


def test_a_missing_plan_is_named(chromium, tmp_path, capsys):
    with pytest.raises(SystemExit):
        main([str(tmp_path / "lost.json"), "--browser", chromium])
    assert "lost.json" in capsys.readouterr().err
