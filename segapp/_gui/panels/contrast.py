"""Black and white points for deep or dim images. They change the display only."""

from functools import partial

from PySide6.QtWidgets import QFormLayout, QWidget

from segapp._gui.canvas.picture import Picture
from segapp._gui.canvas.widget import Canvas
from segapp._gui.widgets import icon_button, note, quietly, row, slider
from segapp._io.display import Limits, to_display
from segapp._io.image import SourceImage
from segapp._session.tasks import Task

_STEPS = 1000
_QUICK_SIDE = 1200


class ContrastPanel(QWidget):
    def __init__(self, canvas: Canvas) -> None:
        super().__init__()
        self._canvas, self._workspace = canvas, canvas.workspace
        self.black, self.white = slider("Black point", 0, _STEPS), slider("White point", 0, _STEPS)
        self._values = note()
        layout = QFormLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addRow("Black", self.black)
        layout.addRow("White", self.white)
        layout.addRow(row(self._values, icon_button("again", "Automatic contrast", self._reset)))
        for control in (self.black, self.white):
            control.valueChanged.connect(self._moved)
        self._workspace.opened.connect(self._reset)

    @property
    def is_needed(self) -> bool:
        """Ordinary 8-bit colour photos have no use for it."""
        pixels = self._workspace.live.image.pixels
        return pixels.dtype != "uint8" or pixels.ndim == 2

    def _reset(self) -> None:
        self._workspace.cancel("contrast")
        if opened := self._workspace.current:
            low, high = opened.value_range
            for control, value in zip((self.black, self.white), opened.limits, strict=True):
                quietly(
                    control.setValue, round(_STEPS * min(1, max(0, (value - low) / (high - low))))
                )
            self._say(opened.limits)
            self._canvas.set_look(photo=opened.picture)

    def _moved(self) -> None:
        assert self._workspace.current is not None
        low, high = self._workspace.current.value_range
        black = self.black.value()
        white = max(self.white.value(), black + 1)
        limits = (low + (high - low) * black / _STEPS, low + (high - low) * white / _STEPS)
        self._say(limits)
        self._render(limits, max(1, max(self._workspace.live.state.shape) // _QUICK_SIDE))

    def _render(self, limits: Limits, step: int) -> None:
        """A reduced picture keeps up with the slider, and the full one follows."""

        def show(picture: Picture) -> None:
            self._canvas.set_look(photo=picture)
            if step > 1:
                self._render(limits, 1)

        work = partial(_picture, self._workspace.live.image, limits, step)
        self._workspace.tasks.run(work, show, key="contrast")

    def _say(self, limits: Limits) -> None:
        self._values.setText(f"Showing {limits[0]:.5g} to {limits[1]:.5g}")


def _picture(image: SourceImage, limits: Limits, step: int, _: Task) -> Picture:
    return Picture(to_display(image, limits, step))
