"""Tables of true positions, as motion capture writes them."""

import pytest

from grds_ros.errors import InputError
from grds_ros.io.truth import read_truth


def read(tmp_path, rows):
    (tmp_path / "truth.csv").write_text("time,id,x,y\n" + rows)
    return read_truth(tmp_path / "truth.csv", ["nan", "b"], ["x", "y"])


@pytest.mark.parametrize("lost", ["", "NaN", "nan"])
def test_a_lost_position_is_skipped(tmp_path, lost):
    truth = read(tmp_path, f"1,nan,2,3\n2,nan,{lost},{lost}\n3,nan,4,5\n1,b,0,{lost}\n")
    assert {name: rows.tolist() for name, rows in truth.items()} == {"nan": [[1, 2, 3], [3, 4, 5]]}


@pytest.mark.parametrize(
    "rows, cause",
    [
        ("1,b,2,\n2,b,3,\n", ":1: the column 'y' has no numbers"),
        ("1,b,2,3\nNaN,b,3,4\n", ":3: 'time' is missing"),
    ],
)
def test_what_is_missing_is_named(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, rows)
