"""The curves of `grds tune --plot`."""

from grds_ros.cli.main import main
from grds_ros.viz.plots import graph


def test_schemes_that_coincide_share_one_line_and_all_are_named(monkeypatch, tmp_path):
    figures = []
    monkeypatch.setattr(graph, "save", lambda figure, path: figures.append(figure))
    assert main(["tune", "small-world", "--plot", str(tmp_path / "a.png")]) == 0
    curves = figures[0].axes[1]
    keys = [text.get_text().split("\n= ") for text in curves.get_legend().get_texts()]
    # The paper: on this graph the original domains of eta and rho can do no better than q = 0.
    assert keys[0] == ["plain", "eta-original", "rho-original"]
    assert len(keys) == len(curves.lines) == 10
