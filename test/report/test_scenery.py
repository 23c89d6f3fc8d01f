import numpy as np

from rbp_planner_ros.report import scenery as module
from rbp_planner_ros.report.gaps import box_distances
from rbp_planner_ros.report.scenery import scenery

PATH = np.linspace((-10, 0, 1), (10, 0, 1), 200)
REGION = PATH[[0, -1]]


def voxels():
    lower = np.random.default_rng(0).uniform((-10, -8, 0), (10, 8, 2), (20_000, 3))
    lower = lower[np.abs(lower[:, 1]) > 0.4]
    return np.stack([lower, lower + 0.1], axis=1)


def test_small_map_is_drawn_as_it_is_and_a_lintel_is_no_ceiling():
    boxes = np.array([[[0, -1, 2], [0.5, 1, 3]], [[3, 1, 0], [4, 2, 3]]], float)
    shown = scenery(boxes, PATH, REGION)
    np.testing.assert_array_equal(shown.boxes, boxes)
    assert shown.cut is None and not shown.notes


def test_tall_walls_beside_the_flight_are_cut_just_above_it():
    walls = np.array([[[-10, -1, 0], [10, -0.3, 3]], [[-10, 0.3, 0], [10, 1, 3]]], float)
    assert 1 < scenery(walls, PATH, REGION).cut < 1.5


def test_merging_loses_no_obstacle_and_keeps_the_path_clear():
    boxes = voxels()
    shown = scenery(boxes, PATH, REGION)
    assert len(shown.boxes) < len(boxes) / 2
    assert box_distances(boxes, shown.boxes).max() == 0
    np.testing.assert_allclose(
        box_distances(PATH, shown.boxes), box_distances(PATH, boxes), atol=0.05
    )
    assert "merged" in " ".join(shown.notes)


def test_what_is_left_out_is_said(monkeypatch):
    monkeypatch.setattr(module, "MOST_BOXES", 500)
    far = [[[900, 0, 0], [901, 1, 1]]]
    shown = scenery(np.concatenate([voxels(), far]), PATH, REGION)
    assert len(shown.boxes) == 500 and np.abs(shown.boxes[..., 1]).max() < 2
    assert "cropped" in shown.notes[0] and "nearest 500" in shown.notes[-1]
