import pytest

from rbp_planner_ros.formats.text import parse_number, read_bytes, read_document
from rbp_planner_ros.model.errors import InputError


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.JSON", '{"name": "Möwe // 1",\r\n"at": [1, 2]}'),
        ("a.json", '// title\r\n{"name": "Möwe // 1", /* note */ "at": [1, 2,],}'),
        ("a.YML", "# title\r\n\r\nname: Möwe // 1\r\nat: [1, 2]\r\n"),
        ("a.yaml", "name:\N{NO-BREAK SPACE}Möwe // 1\nat: [1, 2]"),
        ("a.yaml", "{<<: {name: other, at: [1, 2]}, name: Möwe // 1}"),
    ],
)
def test_a_document_reads_the_same_however_it_was_saved(tmp_path, name, text, encoding):
    (tmp_path / name).write_bytes(text.encode(encoding))
    assert read_document(tmp_path / name) == {"name": "Möwe // 1", "at": [1, 2]}


ALIAS_BOMB = "a0: &a0 [x, x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40)
)
BAD_DOCUMENTS = {
    "empty.json": (b" \n", "is empty"),
    "cut.json": (b'{"a":\n [1, ', "line 2"),
    "twice.json": (b'{"a": 1, "a": 2}', "duplicate key 'a'"),
    "deep.json": (b"[" * 100_000, "nested"),
    "binary.json": (b"\x89PNG\0\0", "not a text file"),
    "half.json": ('{"a": 1}'.encode("utf-16")[:-1], "cut"),
    "twice.yaml": (b"b:\n  a: 1\n  a: 2", "line 3: duplicate key 'a'"),
    "deep.yaml": (b"a: " + b"[" * 100 + b"]" * 100, "64 levels"),
    "bomb.yaml": (ALIAS_BOMB.encode(), "aliases"),
    "loop.yaml": (b"a: &a [*a]", "inside itself"),
    "tabs.yaml": (b"a:\n\tb: 1", "not tabs"),
    "two.yaml": (b"a: 1\n---\nb: 2", "single document"),
    "object.yaml": (b"a: !!python/name:math.pi", "constructor"),
    "tag.yaml": (b"a: !!bool maybe", "not valid YAML"),
}


@pytest.mark.parametrize("name", BAD_DOCUMENTS)
def test_a_bad_document_is_refused_with_its_name_and_the_cause(tmp_path, name):
    content, cause = BAD_DOCUMENTS[name]
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_document(tmp_path / name)


def test_missing_files_folders_and_large_files(tmp_path):
    (tmp_path / "large").write_bytes(bytes(2**20 + 1))
    for name, cause in (("gone", "No such file"), (".", "directory"), ("large", "limit of 1 MiB")):
        with pytest.raises(InputError, match=cause):
            read_bytes(tmp_path / name, 2**20)


def test_an_accent_has_one_spelling(tmp_path):
    (tmp_path / "a.yaml").write_bytes("Mo\N{COMBINING DIAERESIS}we".encode())
    assert read_document(tmp_path / "a.yaml") == "Möwe"


def test_numbers():
    assert [parse_number(text) for text in (" 1,5 ", "-.5", "1E-3", 2)] == [1.5, -0.5, 0.001, 2]
    assert {parse_number(v) for v in ("1_000", "1,234.5", "", "1 m", True, None, 10**400)} == {None}
