"""Where a ring ends in a table of corners."""

import pytest

from hyperuq import InputError
from hyperuq.io.tables.table import Table

HEXAGON = ["0,0", "4,0", "6,2", "4,4", "0,4", "-2,2"]
FAR = ["20,0", "24,0", "24,4", "20,4"]


@pytest.fixture
def read(tmp_path):
    def from_lines(lines):
        (tmp_path / "f.txt").write_text("\n".join(lines))
        return Table.read({"polygons": str(tmp_path / "f.txt")})

    return from_lines


def labelled(head, *labels, corners=HEXAGON):
    return [head, *(f"{one},{labels[i // 3]}" for i, one in enumerate(corners))]


@pytest.mark.parametrize(
    "lines",
    [
        [*HEXAGON[:3], "# the porch", *HEXAGON[3:], HEXAGON[0]],
        [*HEXAGON[:2], "# the porch", *HEXAGON[2:]],
        labelled("x,y,id,material", "1,brick", "1,wood"),
        [*labelled("x,y,material", "brick", "wood"), "0,0,wood"],
    ],
)
def test_remarks_do_not_split_a_ring(read, lines):
    table = read(lines)
    assert (table.outlines(3, 2), table.note) == (1, "")


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([*HEXAGON[:3], "# the porch", *HEXAGON[3:]], "line 5 may begin another ring"),
        (labelled("x,y,material", "brick", "wood"), "line 5 may begin another ring"),
        (["x y", "1 0 0.5", "2 4 0", "3 2 4"], "one name too few"),
    ],
)
def test_ambiguous_rings_are_refused(read, lines, cause):
    with pytest.raises(InputError, match=cause):
        read(lines)


def test_a_comment_parts_rings_that_cannot_be_one(read):
    table = read([*HEXAGON, "# the shed", *FAR])
    assert table.outlines([2, 10, 22], [2, 2, 2]).tolist() == [1, 0, 1]
    assert "line 8" in table.note
    assert read(labelled("x,y,building", "a", "b")).outlines(2, 2) == 0
