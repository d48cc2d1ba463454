"""Files as people save them give the clean file's result, and bad ones a line and a cause."""

import unicodedata

import numpy as np
import pytest

from grds_ros.errors import InputError
from grds_ros.io import text
from grds_ros.io.readings import read_problem
from grds_ros.io.tables import table

CLEAN = "from,to,value,sigma\nZürich,007,1210.5,0.5\n007,B 2,-3.25,0.25\n"
ROWS = CLEAN.split("\n", 1)[1]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "utf16 big-endian with no mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs with decimal commas": GERMAN.replace(";", "\t"),
    "semicolons": GERMAN,
    "grouped thousands": GERMAN.replace("1210,5", "1.210,5"),
    "spaced thousands": GERMAN.replace("1210,5", "1\u202f210,5"),
    "quoted decimal comma": CLEAN.replace("-3.25", '"-3,25"'),
    "excel separator line": "sep=;\n" + GERMAN,
    "aligned with spaces": 'from  to  value sigma\nZürich 007 1210.5 .5\n007 "B 2"  -3.25 .25',
    "title": "Levelling from Zürich to B,,,\n\n" + CLEAN,
    "comments": '# a "note\n' + CLEAN + '# one, two, three, four, five\n"# x, y",,,\n// end\n',
    "row commented out": CLEAN + "#007,B 2,9,1\n# C,D,9,1\n",
    "header in a comment": "# " + CLEAN,
    "comment like a header": "# to,from,sigma,value\n" + CLEAN,
    "header repeated": CLEAN.replace("\n007", "\nfrom,to,value,sigma\n007"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "padding": CLEAN.replace(",", " , "),
    "quotes": '"from","to","value","sigma"\n"Zürich", "007" ,"1210.5",.5\n007,B 2,-3.25,.25',
    "case and units": " FROM ,To,Value (m),Sigma [m]\n" + ROWS,
    "synonyms": "Source,Target,Measurement,Std. Dev.\n" + ROWS,
    "order and extra columns": ",sigma,note,to,value,from\n"
    '0,0.5,"two\nlines, here",007,1210.5,Zürich\n1,0.25,,B 2,-3.25,007\n',
    "typographic minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "exponents": CLEAN.replace("1210.5", "+1.2105E+03").replace("0.25", "25e-2"),
    "variances": "from,to,value,variance\nZürich,007,1210.5,0.25\n007,B 2,-3.25,0.0625\n",
    "weights": "from,to,value,weight\nZürich,007,1210.5,4\n007,B 2,-3.25,16\n",
}

BAD = [
    ("", ": the file is empty"),
    ("from,to,value\n", ":1: there are no rows"),
    ("A,B,1\nB,C,2\n", ":1: no header names the columns 'from' and 'to'"),
    ("from,to\nA,B\n", ":1: no column is named 'value'"),
    ("from,to,value,Value\nA,B,1,2\n", ":1: the columns 'value' and 'Value' could both be"),
    ("from,to,value (m),sigma (ms)\nA,B,1,2\n", ":1: sigma is in 'ms', which is no multiple"),
    ("from,to,value,dx,dy\nA,B,1,2,3\n", ":1: mixed dimensions"),
    ("from,to,dx,dy,sx\nA,B,1,2,3\n", ":1: the columns sx do not fit"),
    ("from,to,dx,dy,dz\nA,B,1,2,3\nB,C,1,2\n", ":3: 'dz' is missing (mixed dimensions?)"),
    ("from,to,value\n\n# note\nA,B,one\n", ":4: value: 'one' is not a number"),
    ('from,to,value,note\nA,B,1,"a\nb"\nB,C,1_0\n', ":4: value: '1_0' is not a number"),
    ("from,to,value\nA,B,NaN\n", ":2: value: 'NaN' is not a number"),
    ("from,to,value\nA,B,1e999\n", ":2: value: '1e999' is too large"),
    ("from,to,value\nA,B,1e16\n", ":2: the value is beyond"),
    ("from,to,value\nA,B,\n", ":2: 'value' is missing"),
    ("from,to,value\n,B,1\n", ":2: 'from' is missing"),
    ("from,to,value\nA,B,1,5\n", ":2: 4 cells, but the header has 3"),
    ("from,to,value\nA,B,1\nB,B,1\n", ":3: 'B' has a reading of itself"),
    ("from,to,value,sigma\nA,B,1,0\n", ":2: sigma must be greater than zero"),
    ("from,to,value,sigma\nA,B,1,-2\n", ":2: sigma must be greater than zero"),
    ("from,to,dx,dy,cxx,cxy,cyy\nA,B,1,1,1,2,1\n", ":2: the covariance is not positive definite"),
    ("from\tto\tvalue\nA\tB\t1,234\n", ":2: value: '1,234' is ambiguous"),
    ("from;to;value\nA;B;0,5\nB;C;1.234\n", ":3: value: '1.234' is ambiguous"),
    ("from,to,value\nA,B,1\n#C,D,2\n", ":3: '#C' may be an id or begin a comment"),
    ('from,to,value\n"A,B,1\nB,C,2\n', ":2: a quote is misplaced"),
    (f"from,to,value\n{'A' * 1001},B,1\n", ":2: an id is longer"),
    (b"PK\x03\x04...", ": not a text file, but a zip archive"),
    ("from,to,value\né,ü,1\n".encode() + b"\xe9,B,1\n", ":3: UTF-8 is mixed"),
]


@pytest.fixture
def save(tmp_path):
    def write(content, name="readings.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAME)
def test_variant_reads_as_the_clean_file(save, name):
    problem = read_problem(save(SAME[name]))
    assert problem.nodes == ("Zürich", "007", "B 2")
    assert problem.edges.tolist() == [[0, 1], [1, 2]]
    assert problem.values.tolist() == [[1210.5], [-3.25]]
    assert problem.information.ravel().tolist() == [4, 16]


@pytest.mark.parametrize(("content", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_file_is_refused_with_line_and_cause(save, content, message):
    path = save(content)
    with pytest.raises(InputError) as caught:
        read_problem(path)
    assert str(caught.value).startswith(f"{path}{message}")


@pytest.mark.parametrize(
    ("columns", "cells", "covariance"),
    [
        ("note", "", [[1, 0], [0, 1]]),
        ("sigma", "2", [[4, 0], [0, 4]]),
        ("sigma_y,sigma_x", "2,3", [[9, 0], [0, 4]]),
        ("cyy,cxy,cxx", "2,0.5,3", [[3, 0.5], [0.5, 2]]),
        ("cov_xx,cov_xy,cov_yx,cov_yy", "2,0.5,0.5,3", [[2, 0.5], [0.5, 3]]),
    ],
)
def test_forms_of_a_covariance(save, columns, cells, covariance):
    problem = read_problem(save(f"from,to,dy,dx,{columns}\nA,B,2,1,{cells}\n"))
    assert problem.values.tolist() == [[1, 2]]
    np.testing.assert_allclose(np.linalg.inv(problem.information[0]), covariance)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("from,to,value,sigma\nA,B,1,2\nB,C,1,\n", ":3: sigma is blank and taken as 1"),
        ("from,to,value,sigam\nB,C,1,2\n", "'sigam' is ignored: did you mean 'sigma'"),
        ("from,to,value,accuracy\nB,C,1,2\n", "'accuracy' is ignored"),
        ("from,to,value\nМосква,C,1\n".encode("cp1251"), ":2: read as Windows-1252"),
    ],
)
def test_doubtful_file_is_read_with_a_warning(save, content, message):
    with pytest.warns(UserWarning, match=message):
        assert read_problem(save(content)).information[-1] == 1


def test_ids_stay_as_typed(save):
    rows = '1e3,1.10,1\nno,NaN,1\n"#a","b,""c""",1\n#1,#2,1\n#2,#1,1\n'
    nodes = read_problem(save(f"from,to,value\n{rows}")).nodes
    assert nodes == ("1e3", "1.10", "no", "NaN", "#a", 'b,"c"', "#1", "#2")


def test_accents_match_however_they_are_encoded(save):
    apart = unicodedata.normalize("NFD", "Zürich")
    anchors = save(f"id,value\n{apart},5\n", "anchors.csv")
    problem = read_problem(save(f"{CLEAN}{apart},007,1,1\n"), anchors)
    assert problem.nodes == ("Zürich", "007", "B 2")
    assert problem.fixed.tolist() == [True, False, False]


def test_anchors_are_soft_where_they_have_a_sigma(save):
    anchors = save("Station;X;Y;Height;SD\n007;1;1;-2,5;\nB 2;1;1;4;0,5\n", "anchors.csv")
    problem = read_problem(save(CLEAN), anchors)
    assert problem.fixed.tolist() == [False, True, False]
    assert problem.priors.ravel().tolist() == [0, 0, 4]
    assert problem.known.ravel().tolist() == [0, -2.5, 4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,value\n007,1\n7,1\n", ":3: unknown anchor '7'"),
        ("id,value\n007,1\n007,2\n", ":3: the anchor '007' is given twice"),
        ("id,x,y\n007,1,2\n", ":2: mixed dimensions"),
        ("id,value,sigma\n007,1,0\n", ":2: sigma must be greater than zero"),
    ],
)
def test_bad_anchors(save, content, message):
    with pytest.raises(InputError, match=f"anchors.csv{message}"):
        read_problem(save(CLEAN), save(content, "anchors.csv"))


def test_limits(save):
    with pytest.raises(InputError, match="longer than the limit"):
        read_problem(save(CLEAN + "\n" * table.MAX_LINES))
    with open(path := save(""), "wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 256 MiB"):
        read_problem(path)


def test_damaged_files_raise_nothing_but_input_errors(save, recwarn):
    rng = np.random.default_rng(0)
    pieces = [bytes([byte]) for byte in b',;\t\n"#.-e0 \xff\x00'] + [b""]
    refused = 0
    for content in SAME.values():
        for _ in range(15):
            data = bytearray(content.encode() if isinstance(content, str) else content)
            for place in rng.integers(len(data), size=2):
                data[place : place + 1] = pieces[rng.integers(len(pieces))]
            try:
                assert np.isfinite(read_problem(save(bytes(data))).values).all()
            except InputError as error:
                refused += 1
                assert "\n" not in str(error)
    assert refused > 100
