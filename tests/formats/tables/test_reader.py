import io
import tracemalloc

import numpy as np
import pytest

import qpik
from qpik.formats.tables.header import Hints
from qpik.formats.tables.joints import JointColumns
from qpik.formats.tables.poses import PoseColumns, read_targets
from qpik.formats.tables.reader import TableReader
from tests.formats.damage import survivors
from tests.support import chain

HEADER = "x [mm],y [mm],z [mm],roll (deg),pitch (deg),yaw (°)\n"
BODY = "500.5,-200,1300,180,0,-45.25\n-1.5e2,0.25,0,10,20,30\n"
CLEAN = HEADER + BODY
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
POSES = [
    qpik.pose([0.5005, -0.2, 1.3], rpy=np.radians([180, 0, -45.25])),
    qpik.pose([-0.15, 0.00025, 0], rpy=np.radians([10, 20, 30])),
]


def table_of(content, schema=None, **hints):
    file = io.BufferedReader(io.BytesIO(content if isinstance(content, bytes) else content.encode()))
    return TableReader(file, "poses.csv", schema or PoseColumns(), Hints(**hints))


def read(content, size=4096, **hints):
    table = table_of(content, **hints)
    return np.array([target for block in table.blocks(size) for target in read_targets(table, block)])


def each_line(change):
    return "".join(change(line.split(","), number) + "\n" for number, line in enumerate(CLEAN.splitlines()))


SPELLINGS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": f"Übergabe\n{EUROPEAN}".encode("cp1252"),
    "Windows-1251": f"Позы робота\n{EUROPEAN}".encode("cp1251"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": each_line(lambda cells, _: ",".join(f'"{c.replace(".", ",")}"' for c in cells)),
    "thousands": EUROPEAN.replace("1300", "1.300,0").replace("500,5", "500,500"),
    "thousands by spaces": EUROPEAN.replace("1300", "1\u202f300"),
    "minus signs": CLEAN.replace("-", "−"),
    "bookkeeping": CLEAN.replace("-200", "(200)").replace("-45.25", "45.25-"),
    "units in cells": CLEAN.replace("500.5", "500.5 mm").replace("180", "180°"),
    "a rule and a fence": f"```csv\n{HEADER}-,-,-,-,-,-\n{BODY}```",
    "spaces": CLEAN.replace(",", " , "),
    "aligned by spaces": "# " + CLEAN.replace(",", "   "),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,,,,\n \n"),
    "title": 'sep=,\nPoses in x, y and z\nTool,0,0,0.1\n"Cell 4",,,,,\n\n' + CLEAN,
    "comments": CLEAN.replace("\n-", "\n# the second, lower pose\n-"),
    "upper case": CLEAN.upper(),
    "any order": each_line(lambda cells, _: ",".join(reversed(cells))),
    "other columns": each_line(lambda cells, n: ",".join([f"#{n}", *cells, '"a note,\nin two lines"', ""])),
    "suffixes": "pos_x_mm,Y mm,z/mm,roll_deg,Pitch in degrees,yaw°\n" + BODY,
    "wrapped titles": CLEAN.replace("x [mm]", '"x\n[mm]"'),
    "a row of units": "x,y,z,roll,pitch,yaw\n[mm],mm,mm,deg,deg,°\n" + BODY,
    "joined files": CLEAN.replace("\n-", f"\n{HEADER}-"),
}


@pytest.mark.parametrize("size", [1, 4096])
@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_poses(name, size):
    assert read(SPELLINGS[name], size) == pytest.approx(np.array(POSES), abs=1e-12)


@pytest.mark.parametrize(
    ("content", "hints"),
    [
        ("x,y,z,roll,pitch,yaw\n" + BODY, {"length_unit": "mm", "angle_unit": "deg"}),
        ("Poses\n" + BODY, {"columns": HEADER.strip().split(",")}),
        (
            CLEAN.replace("roll", "C").replace("x", "east"),
            {"columns": ["x", "y", "z", "roll", "pitch", "yaw"]},
        ),
        (EUROPEAN.replace("1300", "1.300"), {"decimal": ","}),
    ],
)
def test_hints_fill_in_what_a_table_leaves_out(content, hints):
    assert read(content, **hints) == pytest.approx(np.array(POSES), abs=1e-12)


@pytest.mark.parametrize(
    "content",
    [
        "x,y,z,qx,qy,qz,qw\n1,2,3,0.6,0,0,0.8",
        "QW,QX,QY,QZ,X,Y,Z\n0.8,0.6,0,0,1,2,3",
        ",".join([*(f"pose.position.{a}" for a in "xyz"), *(f"pose.orientation.{a}" for a in "xyzw")])
        + "\n1,2,3,0.6,0,0,0.8",
    ],
)
def test_a_quaternion_is_read_by_its_names(content):
    assert read(content)[0] == pytest.approx(qpik.pose([1, 2, 3], xyzw=[0.6, 0, 0, 0.8]))


@pytest.mark.parametrize("content", ["z,x,y\n3,1.5,2", "1.5,2,3", "1,5;2;3", "1,5 2 3", "x;y;z\n1,500;2;3"])
def test_positions_alone(content):
    assert read(content).tolist() == [[1.5, 2, 3]]


REFUSED = {
    "it is empty": "\n\n",
    "quaternion's order is unknown.*--columns x,y,z,qx,qy,qz,qw": "1,2,3,0,0,0,1",
    "order of its angles": BODY,
    r"row 3, column 2 \(y \[mm\]\): 'abc' is not a number": CLEAN.replace("0.25", "abc"),
    r"row 5, column 1 \(x \[mm\]\): '#####'": CLEAN + "\n#####,0,0,0,0,0",
    "row 1, column 2 .*'abc'": "1,abc,3\n1,2,3",
    "row 2, column 3 .*'nan' is not": CLEAN.replace("1300", "nan"),
    "'1_300' is not": CLEAN.replace("1300", "1_300"),
    "'13²' is not": CLEAN.replace("1300", "13²"),
    "'13 cm' is not a number. A unit goes": CLEAN.replace("1300", "13 cm"),
    "1e99 is larger": CLEAN.replace("1300", "1e99"),
    "row 3, column 6 .*empty": CLEAN.replace(",30", ""),
    "row 2 has 8 cells for 6 columns. With decimal commas": CLEAN.replace(".", ","),
    "'1.300' could be 1300 or 1.3.*--decimal": EUROPEAN.replace("1300", "1.300"),
    "'1,300' could be": "x\ty\tz\n1,300\t2\t3",
    "no column 'z'. Row 2 has 'x', 'y', 'height'": "Poses\nx,y,height\n1,2,3",
    "no column 'x', 'y', 'z'": "north,east,down\n1,2,3",
    "no 'qw'": "x,y,z,qx,qy,qz,w\n1,2,3,0,0,0,1",
    "'rx', 'ry', 'rz' look like an orientation": "x,y,z,Rx [rad],Ry [rad],Rz [rad]\n1,2,3,0,0,0",
    "all stand for x": "x,y,z,X\n1,2,3,4",
    "Unknown length unit 'deg'": CLEAN.replace("y [mm]", "y [deg]"),
    "a unit, but not 'y'": CLEAN.replace("y [mm]", "y"),
    "row 3, columns qx.*length is 0": "x,y,z,qx,qy,qz,qw\n\n1,2,3,0,0,0,0",
    "row 1 has numbers above": BODY + CLEAN,
    "row 2: a quote swallows": 'x,y,z,note\n1,2,3,"open\n4,5,6,shut',
    "Save the sheet as CSV": b"PK\x03\x04rest",
    "row 2 is over 100,000 characters": HEADER + "1" * 200_000,
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_doubtful_table_is_refused_with_its_cause(message):
    with pytest.raises(qpik.InputError, match=f"^poses.csv.*{message}"):
        read(REFUSED[message])


def test_a_hint_may_not_contradict_the_header():
    with pytest.raises(qpik.InputError, match="is in mm, but the option says m"):
        read(CLEAN, length_unit="m")


def test_degrees_taken_for_radians_warn_once():
    with pytest.warns(qpik.QpikWarning, match="row 2: roll is 180.*--angle-unit deg") as caught:
        read("x,y,z,roll,pitch,yaw\n" + BODY, 1)
    assert len(caught) == 1


def test_a_total_is_no_target():
    with pytest.warns(qpik.QpikWarning, match="row 3 is a total"):
        assert read("name,x,y,z\na,1,2,3\nTotal,1,2,3").tolist() == [[1, 2, 3]]


def test_an_orientation_under_unknown_titles_warns():
    with pytest.warns(qpik.QpikWarning, match="not 'phi', 'theta', 'psi'"):
        read("x,y,z,phi,theta,psi\n" + BODY)


def test_joints_are_found_by_name_each_in_its_unit():
    robot = qpik.load(chain({}, {"kind": "prismatic"}, {}).replace("j3", "=wrist_m"))
    content = "status,'=wrist_m [rad],J2 (mm),j1_deg\nsolved,0.5,250,180"
    [block] = table_of(content, JointColumns(robot)).blocks()
    assert block.values[0] == pytest.approx([np.pi, 0.25, 0.5])


def test_memory_does_not_grow_with_the_rows():
    peaks = []
    for rows in (1_000, 10_000):
        table = table_of(HEADER + BODY * rows)
        tracemalloc.start()
        assert sum(len(block.rows) for block in table.blocks(200)) == 2 * rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize("content", [CLEAN, EUROPEAN, SPELLINGS["UTF-16"], "1,2,3\n4,5,6\n"], ids=range(4))
def test_damaged_tables_raise_only_qpik_errors(content, rng):
    def check(damaged):
        assert np.isfinite(read(damaged)).all()

    assert 0 < survivors(content if isinstance(content, bytes) else content.encode(), check, rng, 300) < 300


def test_a_row_that_is_commented_out_is_skipped_and_a_doubtful_one_is_reported():
    assert read("name,x,y,z\np1,1,2,3\n# p2,4,5,6\n#3,7,8,9\n").tolist() == [[1, 2, 3], [7, 8, 9]]
    assert read("x,y,z\n# 4,5,6\n1,2,3\n").tolist() == [[1, 2, 3]]
    with pytest.warns(qpik.QpikWarning, match="row 3 starts with #, and is read"):
        assert len(read("name,x,y,z\np1,1,2,3\n#p2,4,5,6\n")) == 2


@pytest.mark.parametrize("title", ["theta", "Heading", "tool_angle", "RZ", "twist (deg)", "φ", "nx"])
def test_a_column_that_looks_like_part_of_the_pose_is_not_dropped_in_silence(title):
    for header, row in (("x,y,z", "1,2,3"), ("x,y,z,qx,qy,qz,qw", "1,2,3,0,0,0,1")):
        with pytest.warns(qpik.QpikWarning, match=f"and not '{title[:5]}"):
            read(f"{header},{title}\n{row},1.5\n")
        assert len(read(f"{header},{title}\n{row},1.5\n", columns=[*header.split(","), "_"])) == 1
        assert len(read(f"{header},time\n{row},1.5\n")) == 1
