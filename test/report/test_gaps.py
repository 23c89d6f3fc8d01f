import numpy as np
import pytest

from rbp_planner_ros.report.gaps import box_distances, separation_ratios


@pytest.mark.parametrize("seed", range(5))
def test_box_distances_match_brute_force(seed):
    random = np.random.default_rng(seed)
    lower = random.uniform(-5, 5, (200, 3))
    boxes = np.stack([lower, lower + random.uniform(0, 1.5, (200, 3))], axis=1)
    points = random.uniform(-9, 9, (4, 60, 3))
    points[1, 7] = np.nan
    each = points[..., None, :]
    expected = np.linalg.norm(each - np.clip(each, boxes[:, 0], boxes[:, 1]), axis=-1).min(axis=-1)
    np.testing.assert_allclose(box_distances(points, boxes), expected, atol=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_separation_ratios_match_brute_force_in_a_mixed_fleet(seed):
    random = np.random.default_rng(seed)
    positions = random.uniform(-4, 4, (40, 6, 3))
    positions[3, 2] = np.nan
    radii, downwash = random.uniform(0.05, 1, 40), random.uniform(0.5, 4, 40)
    offsets = positions[:, None] - positions[None]
    offsets[..., 2] /= np.maximum.outer(downwash, downwash)[..., None]
    ratios = np.linalg.norm(offsets, axis=-1) / np.add.outer(radii, radii)[..., None]
    ratios[np.arange(40), np.arange(40)] = np.nan
    expected = np.fmin.reduce(ratios, axis=1)
    np.testing.assert_allclose(separation_ratios(positions, radii, downwash), expected)


def test_no_box_and_no_pair_give_nan():
    lone = np.zeros((1, 2, 3))
    assert np.isnan(box_distances(lone, np.empty((0, 2, 3)))).all()
    assert np.isnan(separation_ratios(lone, np.ones(1), np.ones(1))).all()
