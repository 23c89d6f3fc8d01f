import json
from pathlib import Path

import numpy as np
import pytest

from rbp_planner_ros.formats.flight_log import load_flight_log, new_log_path, save_flight_log
from rbp_planner_ros.model.errors import InputError

VERSION_1 = Path(__file__).parent / "data" / "flight_log_v1.json"


def test_version_1_is_read_and_written_back(tmp_path):
    log = load_flight_log(VERSION_1)
    assert (log.outcome, log.names, log.events[1].drone) == ("aborted", ("cf1", "cf2"), "cf2")
    assert log.tracked[0, 0].tolist() == [0.02, 0, 0.1] and np.isnan(log.tracked[1, 1]).all()
    save_flight_log(log, path := new_log_path(tmp_path / "new"))
    assert json.loads(path.read_text()) == json.loads(VERSION_1.read_text())
    assert new_log_path(path.parent) != path


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 2"),
        ({"format": "x"}, "not a flight log"),
        ({"times": [1]}, "damaged"),
    ],
)
def test_other_files_are_refused(tmp_path, change, message):
    path = tmp_path / "log.json"
    path.write_text(json.dumps(json.loads(VERSION_1.read_text()) | change))
    with pytest.raises(InputError, match=message):
        load_flight_log(path)
