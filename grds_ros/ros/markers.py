"""From shapes to markers that RViz accepts."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from grds_ros.geometry.spaces import Array
from grds_ros.viz.shapes import GREY, RESIDUALS, Shape, ellipse_title, shapes_of
from grds_ros.viz.snapshot import Colour, Snapshot
from grds_ros.viz.stage import Stage
from grds_ros.viz.tracker import STATES

LIFETIME = 5
"""Seconds. A picture that is no longer kept up must not pass for the present."""
WHITE = 0.92, 0.92, 0.92

# In widths of a node's dot.
TEXT_HEIGHT = 1.6
LINE_WIDTHS = {"links": 0.14, "heights": 0.07, "bars": 0.3, "headings": 0.22, "trails": 0.2}
LINE_WIDTH = 0.11
_UPWARDS = np.array([0, 0.6, 0.8])
"""Up the screen at first, and still above the floor from any other side."""
_DOWNWARDS = np.array([0, -1.5, 0.3])
"""Down the screen at first. It is longer, since the floor is seen at a slant."""
_CROSS = 0.8 * np.array([[-1, -1, 0], [1, 1, 0], [-1, 1, 0], [1, -1, 0]])


class Markers:
    """Each array holds the whole picture, and deletes what the last one had besides."""

    def __init__(self, frame: str) -> None:
        self._frame = frame
        self._shown: set[tuple[str, int]] = set()

    def draw(self, snapshot: Snapshot, stage: Stage, caption: str) -> MarkerArray:
        """Return one namespace for each layer. Stamps are zero, so no clock can disagree."""
        layers: dict[str, list[Shape]] = defaultdict(list)
        for shape in shapes_of(snapshot, stage):
            layers[shape.layer].append(shape)
        drawn = {layer: _layer(shapes, stage) for layer, shapes in layers.items()}
        drawn["legend"] = _legend(stage, caption, layers)
        markers = []
        for layer, members in drawn.items():
            for number, marker in enumerate(members):
                marker.ns, marker.id, marker.lifetime.sec = layer, number, LIFETIME
                markers.append(marker)
        last, self._shown = self._shown, {(marker.ns, marker.id) for marker in markers}
        markers += [Marker(ns=ns, id=id_, action=Marker.DELETE) for ns, id_ in last - self._shown]
        for marker in markers:
            marker.header.frame_id = self._frame
        return MarkerArray(markers=markers)


def _layer(shapes: Sequence[Shape], stage: Stage) -> Iterator[Marker]:
    unit, kind = stage.unit, shapes[0].kind
    if kind == "cross":
        shapes = [s._replace(points=s.points + unit * _CROSS, colour=WHITE) for s in shapes]
    if kind in ("lines", "cross"):
        yield _lines(shapes, stage)
        return
    for shape in shapes:
        if kind == "text":
            lift = unit * (1.4 + TEXT_HEIGHT * len(shape.text.splitlines()) / 2)
            red, green, blue = (0.4 + 0.6 * channel for channel in shape.colour)  # Above the lines.
            point = shape.points[0] + lift * (_DOWNWARDS if shape.below else _UPWARDS)
            yield _text(shape.text, point, (red, green, blue), unit)
        else:
            solid = Marker.SPHERE if kind == "dot" else Marker.CUBE
            yield _marker(solid, shape.points[0], shape.colour, unit, unit, unit)


def _lines(shapes: Sequence[Shape], stage: Stage) -> Marker:
    """Points are given from the stage's centre, as RViz keeps them in single precision."""
    width = stage.unit * LINE_WIDTHS.get(shapes[0].layer, LINE_WIDTH)
    marker = _marker(Marker.LINE_LIST, stage.centre, WHITE, width, 0.0, 0.0)
    points = np.vstack([shape.points for shape in shapes]) - stage.centre
    marker.points = [Point(x=x, y=y, z=z) for x, y, z in points.tolist()]
    marker.colors = [each for s in shapes for each in [_colour(s.colour)] * len(s.points)]
    return marker


def _legend(stage: Stage, caption: str, layers: Iterable[str]) -> Iterator[Marker]:
    """Rows of words, on the floor before the fleet."""
    keys = {
        "anchors": "cube: anchor",
        "landmarks": "brown: landmark",
        "truth": "cross: truth",
        "ellipses": ellipse_title(stage),
    }
    rows: list[list[tuple[str, Colour]]] = [
        [("nodes:", GREY), *STATES.items()],
        [("link residual:", GREY), *((f"{n} sigma", colour) for n, colour in RESIDUALS.items())],
        [(text, GREY) for layer, text in keys.items() if layer in layers],
    ]
    unit = 0.7 * stage.unit
    rows = [[(line, WHITE)] for line in caption.splitlines()] + rows
    for number, row in enumerate(filter(None, rows)):
        widths = np.array([0.5 * TEXT_HEIGHT * unit * (len(text) + 3) for text, _ in row])
        middles = stage.centre[0] + np.cumsum(widths) - widths / 2 - widths.sum() / 2
        y = stage.low[1] - unit * (7 + 1.45 * TEXT_HEIGHT * number)
        for x, (text, colour) in zip(middles, row, strict=True):
            yield _text(text, np.array([x, y, stage.low[2] + unit]), colour, unit)


def _text(text: str, point: Array, colour: Colour, unit: float) -> Marker:
    """RViz has glyphs for ASCII only. scale.x is the width of a space, by default a metre or so."""
    height = TEXT_HEIGHT * unit
    marker = _marker(Marker.TEXT_VIEW_FACING, point, colour, 0.6 * height, 0.0, height)
    plain = "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
    marker.text = plain.encode("ascii", "replace").decode().strip() or "?"
    return marker


def _marker(kind: int, point: Array, colour: Colour, x: float, y: float, z: float) -> Marker:
    marker = Marker(type=kind, scale=Vector3(x=x, y=y, z=z), color=_colour(colour))
    marker.pose.position.x, marker.pose.position.y, marker.pose.position.z = point.tolist()
    return marker


def _colour(colour: Colour) -> ColorRGBA:
    return ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=1.0)
