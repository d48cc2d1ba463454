"""YAML keeps its text and its lines, and stays within limits."""

import pytest
import yaml

from grds_ros.config.parameter import Parameter, flag, number, text, whole
from grds_ros.errors import InputError
from grds_ros.io.safe_yaml import MAX_BYTES, load_yaml, parse_yaml

DOUBLING = "a0: &a0 [x, x]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(25))
CHAIN = "a0: &a0 [x]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}]\n" for k in range(40))


@pytest.fixture(autouse=True, params=["with libyaml", "without"])
def parser(request, monkeypatch):
    if request.param == "without":
        monkeypatch.delattr(yaml, "CSafeLoader", raising=False)


def test_scalars_have_the_type_that_is_asked_for():
    root = parse_yaml("ids: [007, 1e3, no, 1.10]\nx: 5e-06\nn: 20.0\non: Yes\nnone:", "f").mapping()
    assert [node.text() for node in root["ids"].sequence()] == ["007", "1e3", "no", "1.10"]
    assert (number(root["x"].text()), whole(root["n"].text()), flag(root["on"].text())) == (
        5e-6,
        20,
        True,
    )
    assert (root["none"].sequence(), root["none"].mapping()) == ([], {})


def test_own_keys_win_over_merged_ones():
    root = parse_yaml("a: &a {x: 1, y: 2}\nb:\n  y: 3\n  <<: *a", "f").mapping()
    assert {key: number(node.text()) for key, node in root["b"].mapping().items()} == {
        "x": 1,
        "y": 3,
    }


@pytest.mark.parametrize(
    ("kind", "value"),
    [(number, "fast"), (number, "nan"), (whole, "1.5"), (flag, "2"), (text, "[]")],
)
def test_wrong_type_names_line_and_key(kind, value):
    with pytest.raises(InputError, match="^f:2: rate: expected"):
        Parameter("rate", kind, 0, "").read(parse_yaml(f"\nrate: {value}", "f").mapping()["rate"])


def test_misspelt_key_gets_the_nearest():
    with pytest.raises(InputError, match="^f:2: unknown key 'nodse': did you mean 'nodes'"):
        parse_yaml("rate: 1\nnodse:\n  - a", "f").mapping(["rate", "nodes"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\na: 2", "f:2: the key 'a' is already on line 1"),
        ("a: !!python/name:math.pi ''", "f:1: the tag .* is not allowed"),
        ("a: &a [*a]", "f:1: the alias"),
        ("a: 1\n---\nb: 2", "f:3: a second document"),
        ("a:\n\tb: 1", "f:2: not valid YAML.*not tabs"),
        ("```yaml\na: 1\n```", "f:1: not valid YAML.*Markdown"),
        ("a: 1\nb: \x07", "f:2: not valid YAML"),
        ("[a]: 1", "f:1: expected a single value"),
        ("[" * 100 + "]" * 100, "nested deeper"),
        (CHAIN, "nested deeper"),
        (DOUBLING, "aliases written out"),
        ("- &a x\n" + "- *a\n" * 10_001, "limit of 10000 aliases"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse_yaml(text, "f")


def test_file_is_decoded_and_limited(tmp_path):
    (path := tmp_path / "f.yaml").write_bytes("id: é\r\n".encode("utf-16"))
    assert load_yaml(path).mapping()["id"].text() == "é"
    path.write_text("#" * (MAX_BYTES + 1))
    with pytest.raises(InputError, match="larger than the limit"):
        load_yaml(path)


def test_no_break_spaces_lay_a_file_out_as_spaces_do():
    text = "nodes:\n  a: [1, 2]  # Two.\n  b: 'x, y'\n  c: gate 3".replace(" ", "\xa0")
    nodes = parse_yaml(text, "f").mapping(["nodes"])["nodes"].mapping()
    assert [number(item.text()) for item in nodes["a"].sequence()] == [1, 2]
    assert (nodes["b"].text(), nodes["c"].text()) == ("x,\xa0y", "gate\xa03")
