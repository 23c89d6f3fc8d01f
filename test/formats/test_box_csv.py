import numpy as np
import pytest

from rbp_planner_ros.formats.box_csv import boxes_text
from rbp_planner_ros.formats.maps import load_map
from rbp_planner_ros.model.errors import MapError

PLAIN = "0,-2.5,1.5,0.25,4,3\n1,2,0.5,1,1,1\n"
BOXES = [[[-0.125, -4.5, 0], [0.125, -0.5, 3]], [[0.5, 1.5, 0], [1.5, 2.5, 1]]]


def load(tmp_path, text, name="map.CSV"):
    (tmp_path / name).write_bytes(text.encode("utf-16"))
    return load_map(tmp_path / name).boxes.tolist()


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        boxes_text(np.array(BOXES)),
        "Lab 3, 2024\r\nx,y,z,sx,sy,sz\r\n,,,,,\r\n\r\n" + PLAIN.replace("\n", ",\r\n"),
        "x,y,z,width,depth,height\n# 9,9,9,9,9,9\n" + PLAIN,
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t").replace(".", ","),
        PLAIN.replace(",", "  "),
        PLAIN.replace(",", ", "),
        '"0","-2,5","1,5","0,25","4","3"\n"1","2","0,5","1","1","1"',
        ",size_x,size_y,size_z,x [m],y [m],z [m]\n0,0.25,4,3,0,-2.5,1.5\n1,1,1,1,1,2,0.5",
        PLAIN.replace("\n", ",wall\n"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text):
    assert load(tmp_path, text) == BOXES


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("some words", "not a map"),
        ("O" + PLAIN[1:], "line 1: centre_x is 'O'"),
        ("#DIV/0!" + PLAIN[1:], "line 1: centre_x is '#DIV/0!'"),
        (PLAIN + "1,2,3,1_0,1,1", "line 3: size_x is '1_0'"),
        (PLAIN + "1,2,3", "line 3 has 3 columns"),
        (PLAIN + "1,2,3,nan,1,1", "line 3: size_x is 'nan'"),
        (PLAIN + "1,2,3,1,-1,1", "line 3: size_y = -1 m"),
        (PLAIN + "1e300,2,3,1,1,1", "line 3: centre_x"),
        (PLAIN.replace(".", ","), "past column 6"),
        (PLAIN + '"1,234",2,3,1,1,1', "one decimal mark"),
        ("xmin,ymin,zmin,xmax,ymax,zmax\n" + PLAIN, "'xmin'"),
        ("x (cm),y (cm),z (cm),a,b,c\n" + PLAIN, "in metres"),
        ("width,depth,height,x,y,z\n" + PLAIN, "unclear"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, text, cause):
    with pytest.raises(MapError, match=f"map.CSV: .*{cause}"):
        load(tmp_path, text)


def test_a_header_alone_is_an_empty_map_with_a_warning(tmp_path, caplog):
    assert load(tmp_path, boxes_text(np.empty((0, 2, 3)))) == []
    assert "no boxes" in caplog.text


def test_a_table_is_not_taken_for_an_octomap(tmp_path):
    with pytest.raises(MapError, match="not a map"):
        load(tmp_path, PLAIN, "map.bt")
