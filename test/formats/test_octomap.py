import numpy as np
import octomap as reference
import pytest

from rbp_planner_ros.formats import octree
from rbp_planner_ros.formats.maps import load_map
from rbp_planner_ros.formats.octomap import decode_file, decode_message, encode_boxes
from rbp_planner_ros.model.errors import InputError, MapError

CENTRES = (np.indices((24, 24, 24)).reshape(3, -1).T - 11.5) * 0.1


def covering(boxes):
    """How many boxes hold each voxel's centre."""
    return sum(((lower < CENTRES) & (upper > CENTRES)).all(axis=1) for lower, upper in boxes)


def written(tmp_path, seed, suffix, kind=reference.OcTree):
    """A random tree's file as the reference library writes it, and its label for each voxel."""
    random, tree = np.random.default_rng(seed), kind(0.1)
    labels = np.full(len(CENTRES), -1)
    for label in (0, 1, 0, 1, 1):
        lower = random.uniform(-1.2, 0.3, 3)
        labels[covering([(lower, lower + random.uniform(0.2, 1.1, 3))]) > 0] = label
    labels[random.integers(len(labels), size=40)] = 1
    for centre, label in zip(CENTRES[labels >= 0], labels[labels >= 0], strict=True):
        tree.updateNode(centre, bool(label))
    path = tmp_path / f"map{suffix}"
    (tree.writeBinary if suffix == ".bt" else tree.write)(str(path))
    return path, labels


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("suffix", "kind"), [(".bt", "OcTree"), (".ot", "OcTree"), (".ot", "ColorOcTree")]
)
def test_every_voxel_is_read_as_the_reference_library_wrote_it(tmp_path, seed, suffix, kind):
    path, labels = written(tmp_path, seed, suffix, getattr(reference, kind))
    found = load_map(path)
    assert (covering(found.boxes) == (labels == 1)).all()
    assert ((covering(found.unknown) > 0) == (labels == -1)).all()
    assert np.diff(found.boxes, axis=1).prod(axis=2).sum() == pytest.approx(sum(labels == 1) / 1000)
    blocked = load_map(path, unknown="blocked")
    assert ((covering(blocked.boxes) > 0) == (labels != 0)).all()
    assert not len(blocked.unknown)
    payload = path.read_bytes().partition(b"\ndata\n")[2]
    assert (decode_message(suffix == ".bt", kind, 0.1, payload).boxes == found.boxes).all()
    assert (load_map(path.rename(tmp_path / "MAP.BT")).boxes == found.boxes).all()


def test_encoded_boxes_come_back_whole_and_the_reference_library_agrees():
    boxes = np.array([[(-0.7, -0.1, 0), (0.2, 0.6, 1.1)], [(0.5, 0.5, -1), (0.8, 0.8, 0.3)]])
    payload = encode_boxes(boxes, 0.1)
    found = decode_message(True, "OcTree", 0.1, payload).boxes
    np.testing.assert_allclose(found[np.argsort(found[:, 0, 0])], boxes, atol=1e-12)
    header = (
        f"# Octomap OcTree binary file\nid OcTree\nsize {octree.decode(True, '', payload)[1]}\n"
    )
    tree = reference.OcTree(0.1)
    assert tree.readBinary(header.encode() + b"res 0.1\ndata\n" + payload)
    assert ((tree.getLabels(CENTRES) == 1) == covering(boxes)).all()


def test_encoding_rounds_outward_and_huge_leaves_stay_cheap():
    thin = encode_boxes(np.array([[(0.01, 0, -0.01), (0.02, 0, 0.11)]]), 0.1)
    assert decode_message(True, "", 0.1, thin).boxes.tolist() == [[[0, 0, -0.1], [0.1, 0.1, 0.2]]]
    huge = np.array([[(-32768, -32768, -32768), (32768, 32768, 0)]], float)
    assert (decode_message(True, "", 1, encode_boxes(huge, 1)).boxes == huge).all()
    with pytest.raises(MapError, match="beyond"):
        encode_boxes(huge, 0.1)


def test_an_empty_tree_is_all_unknown():
    assert not len(decode_message(True, "OcTree", 0.1, b"").boxes)
    assert covering(decode_message(True, "OcTree", 1e-4 * 2, b"", unknown="blocked").boxes).all()
    with pytest.raises(InputError, match="'free' or 'blocked'"):
        decode_message(True, "OcTree", 0.1, b"", unknown="solid")


@pytest.mark.parametrize("suffix", [".bt", ".ot"])
def test_a_damaged_file_is_never_a_smaller_world(tmp_path, suffix):
    content = written(tmp_path, 0, suffix)[0].read_bytes()
    size = content.partition(b"\nsize ")[2].split()[0]
    for damaged in (
        *(content[:length] for length in range(0, len(content), 7)),
        content + bytes(10),
        content.replace(b"size " + size, b"size 0"),
        content.replace(b"size " + size, b"size 1" + size),
        *(content.replace(b"res 0.1", b"res " + bad) for bad in (b"0", b"nan", b"-1", b"x")),
        content.replace(b"res 0.1", b"res 0.1\nres 0.2"),
        content.replace(b"id OcTree", b""),
    ):
        with pytest.raises(MapError):
            decode_file(damaged)


@pytest.mark.parametrize(
    ("binary", "tree_id", "data", "cause"),
    [
        (True, "OcTree", b"\x03\x00" * 16 + b"\x02\x00", "deeper than 16"),
        (True, "OcTree", b"\x03\x00\x00\x00", "neither children nor a value"),
        (False, "OcTree", np.float32("nan").tobytes() + b"\0", "neither children nor a value"),
        (False, "OcTree", bytes(8), "mislabelled"),
        (False, "CountingOcTree", bytes(5), "CountingOcTree"),
    ],
)
def test_a_damaged_message(binary, tree_id, data, cause):
    with pytest.raises(MapError, match=cause):
        decode_message(binary, tree_id, 0.1, data)


def test_too_many_nodes():
    with pytest.raises(MapError, match="limit"):
        decode_message(True, "OcTree", 0.1, b"\xff" * (octree.MAX_NODES // 4))
