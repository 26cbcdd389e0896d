"""Draws the constraints that are shapes and not pixels."""

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QBrush, QColor, QPainter, QPainterPath, QPainterPathStroker

from segapp._gui.canvas.gestures import polyline, rectangle, trace
from segapp._gui.canvas.view import View
from segapp._model.labels import BACKGROUND
from segapp._model.prompts import AreaLimit, Prompts, Spot
from segapp._model.state import ConstraintKey, State

_CLASH = QColor("#ff3b30")
_DASHED = Qt.PenStyle.DashLine


def draw_constraints(painter: QPainter, view: View, state: State, prompts: Prompts) -> None:
    """Draw the box, the spots and the limits. `prompts` are the state's, as they are shown."""
    clashing = state.solve_error.clashing if state.solve_error else frozenset()

    def colour(key: ConstraintKey) -> QColor:
        return _CLASH if key in clashing else QColor("white")

    for left_out in state.left_out:
        path = rectangle(view, left_out)
        painter.fillPath(path, QColor(0, 0, 0, 120))
        painter.fillPath(path, QBrush(QColor(255, 255, 255, 110), Qt.BrushStyle.BDiagPattern))
        trace(painter, path, width=1)
    if prompts.box:
        trace(painter, rectangle(view, prompts.box), colour(("box", 0)), _DASHED)
        box = view.box_to_widget(prompts.box)
        painter.setPen(Qt.GlobalColor.black)
        painter.setBrush(colour(("box", 0)))
        for corner in (box.topLeft(), box.topRight(), box.bottomLeft(), box.bottomRight()):
            painter.drawRect(QRectF(corner, corner).adjusted(-3, -3, 3, 3))
    for position, pair in enumerate(prompts.aparts):
        ink = colour(("apart", position))
        link = polyline(view, [spot.points[len(spot.points) // 2] for spot in pair])
        trace(painter, link, ink, width=1)
        for spot in pair:
            draw_spot(painter, view, spot, ink)
        chip(painter, link.pointAtPercent(0.5), f"≠ {position + 1}", ink, centred=True)
    corner = QPointF(10, view.height - 34)
    for area in prompts.areas:
        text = f"{state.label(area.label).name[:30]}: {area_text(area, state)}"
        share = f"now {100 * covered(state, area.label) / pixel_count(state):.3g} %"
        chip(painter, corner, f"{text}, {share}", colour(("area", area.label)))
        corner -= QPointF(0, 28)


def draw_owed(painter: QPainter, view: View, state: State) -> None:
    """Draw a dotted box for each new object that is still being solved and shows no mask yet."""
    for obj in state.objects.where(state.objects.table["is_owed"] > 0):
        if obj.owed and obj.owed.is_new and not (obj.hidden or obj.owed.prompts.mask):
            colour = QColor(*state.label(obj.class_id).colour)
            trace(painter, rectangle(view, obj.box), colour, Qt.PenStyle.DotLine)


def draw_spot(painter: QPainter, view: View, spot: Spot, colour: QColor) -> None:
    width = max(spot.width * view.zoom, 4)
    if len(set(spot.points)) == 1:
        shape = QPainterPath()
        shape.addEllipse(view.to_widget(*spot.points[0]), width / 2, width / 2)
    else:
        stroker = QPainterPathStroker()
        stroker.setWidth(width)
        stroker.setCapStyle(Qt.PenCapStyle.RoundCap)
        stroker.setJoinStyle(Qt.PenJoinStyle.RoundJoin)
        shape = stroker.createStroke(polyline(view, spot.points))
    painter.fillPath(shape, QColor(colour.red(), colour.green(), colour.blue(), 170))
    if len(set(spot.points)) == 1:
        trace(painter, shape, colour)


def pixel_count(state: State) -> int:
    return state.box.size


def covered(state: State, label_id: int) -> int:
    counts = state.prompts.mask.counts
    if label_id == BACKGROUND:
        others = (obj for obj in state.objects if obj.is_drawn) if state.settings.keep_out else ()
        taken = sum(counts.values()) + sum(obj.mask.area for obj in others)
        return max(0, pixel_count(state) - taken)
    return counts.get(label_id, 0)


def area_text(area: AreaLimit, state: State) -> str:
    kind, pixels = area_terms(area)
    return f"{kind} {100 * pixels / pixel_count(state):.3g} %"


def area_terms(area: AreaLimit) -> tuple[str, int]:
    if area.max is None:
        return "at least", area.min or 0
    return "exactly" if area.min == area.max else "at most", area.max


def chip(painter: QPainter, at: QPointF, text: str, ink: QColor, centred: bool = False) -> None:
    box = QRectF(at.x(), at.y(), painter.fontMetrics().horizontalAdvance(text) + 16, 24)
    if centred:
        box.moveCenter(at)
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(QColor(170, 25, 15) if ink == _CLASH else QColor(20, 22, 26, 200))
    painter.drawRoundedRect(box, 12, 12)
    painter.setPen(Qt.GlobalColor.white)
    painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)
