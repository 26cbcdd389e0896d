"""Each channel's look, and whether it is segmented on. The look changes the display only."""

from dataclasses import replace
from functools import partial

from PySide6.QtWidgets import QWidget

from segapp._gui.canvas.picture import Picture
from segapp._gui.canvas.widget import Canvas
from segapp._gui.panels.channels import ChannelList
from segapp._gui.panels.levels import Levels
from segapp._gui.widgets import column, icon_button
from segapp._io import channels
from segapp._io.display import ChannelLook, Limits, composite
from segapp._io.image import SourceImage
from segapp._model.palette import Colour
from segapp._session.tasks import Task

_QUICK_SIDE = 1200


class ContrastPanel(QWidget):
    """The controls for each channel's contrast and colour.

    Names and colours are kept in the project; contrast and visibility only while it is open.
    """

    def __init__(self, canvas: Canvas) -> None:
        super().__init__()
        self._canvas, self._workspace = canvas, canvas.workspace
        self.looks: tuple[ChannelLook, ...] = ()
        self._names: list[str] = []
        self._listed: object = None
        self.list = ChannelList()
        self.levels = Levels(icon_button("again", "Automatic contrast", self._automatic))
        self.levels.changed.connect(self._set_limits)
        column(self, [self.levels, self.list]).setSpacing(4)
        self.list.itemSelectionChanged.connect(self._show_limits)
        self.list.shown_toggled.connect(self._toggle_shown)
        self.list.use_toggled.connect(self._toggle_use)
        self.list.renamed.connect(lambda place, name: self._describe(place, name, None))
        self.list.recoloured.connect(lambda place, colour: self._describe(place, None, colour))
        self._workspace.opened.connect(self._opened)
        self._workspace.edited.connect(self._follow_project)

    @property
    def title(self) -> str:
        return "Channels" if channels.is_composite(self._workspace.live.image) else "Contrast"

    @property
    def is_needed(self) -> bool:
        """Whether the image is anything but an ordinary colour photo."""
        image = self._workspace.live.image
        is_photo = image.pixels.dtype == "uint8" and len(self.looks) == 3
        return not is_photo or channels.is_composite(image)

    @property
    def _adjusted(self) -> list[int]:
        return self.list.chosen or list(range(len(self.looks)))

    @property
    def _used(self) -> tuple[int, ...]:
        return self._workspace.live.state.settings.channels or tuple(range(len(self.looks)))

    def _opened(self) -> None:
        self._workspace.cancel("contrast")
        if not (opened := self._workspace.current):
            return
        image = self._workspace.live.image
        names, before = channels.channel_names(image), self.looks
        self.looks, self._listed = opened.looks, None
        if self._workspace.dataset and names == self._names:  # What is hidden stays so.
            pairs = zip(self.looks, before, strict=True)
            self._change({at: replace(a, visible=b.visible) for at, (a, b) in enumerate(pairs)})
        self._follow_project()
        self.list.setVisible(len(names) > 1)
        self.list.clearSelection()
        self.list.row(0).setSelected(channels.is_composite(image))
        self._show_limits()

    def _follow_project(self) -> None:
        if not (session := self._workspace.session):
            return
        extras = session.state.extras
        if (listed := (extras.get(channels.KEY), self._used)) != self._listed:
            self._listed, image = listed, channels.as_described(session.image, extras)
            self._names = channels.channel_names(image)
            colours = enumerate(channels.channel_colours(image))
            self._change({at: replace(self.looks[at], colour=colour) for at, colour in colours})
            self.list.show_channels(self._names, self.looks, self._used)

    def _describe(self, place: int, name: str | None, colour: Colour | None) -> None:
        names, colours = list(self._names), [look.colour for look in self.looks]
        names[place] = (name or "").strip() or names[place]
        colours[place], self._listed = colour or colours[place], None
        record = channels.channels_record(names, colours)
        self._workspace.live.set_extra(channels.KEY, record, "Change channel")
        self._follow_project()

    def _toggle_use(self, place: int) -> None:
        used, self._listed = tuple(sorted({*self._used} ^ {place})), None
        if used:
            self._workspace.live.change_settings(channels=used * (len(used) < len(self.looks)))
        else:
            self._workspace.notify("One channel at least is needed; tick another first.")
        self._follow_project()

    def _toggle_shown(self, place: int) -> None:
        self._change({place: replace(self.looks[place], visible=not self.looks[place].visible)})
        self.list.show_channels(self._names, self.looks, self._used)

    def _automatic(self) -> None:
        assert self._workspace.current is not None
        usual = self._workspace.current.looks
        self._change(
            {at: replace(self.looks[at], limits=usual[at].limits) for at in self._adjusted}
        )
        self._show_limits()

    def _show_limits(self) -> None:
        if self.looks and (session := self._workspace.session):
            values, (first, *others) = channels.channel_values(session.image), self._adjusted
            self.levels.plot.values = values if others else values[..., first]
            look = self.looks[first]
            self.levels.show_limits(look.limits, look.span, values.dtype.kind != "f")

    def _set_limits(self, limits: Limits) -> None:
        if limits[0] < limits[1]:
            self._change({at: replace(self.looks[at], limits=limits) for at in self._adjusted})
        self._show_limits()

    def _change(self, changed: dict[int, ChannelLook]) -> None:
        looks = tuple(changed.get(place, look) for place, look in enumerate(self.looks))
        if looks != self.looks:
            self.looks = looks
            self._render(max(1, max(self._workspace.live.shown.shape) // _QUICK_SIDE))

    def _render(self, step: int) -> None:
        """Redraw the picture with the present contrast.

        A reduced picture keeps up with the slider, and the full one follows.
        """

        def show(picture: Picture) -> None:
            self._canvas.set_look(photo=picture)
            if step > 1:
                self._render(1)

        work = partial(_picture, self._workspace.live.shown_image, self.looks, step)
        self._workspace.tasks.run(work, show, key="contrast")


def _picture(image: SourceImage, looks: tuple[ChannelLook, ...], step: int, _: Task) -> Picture:
    return Picture(composite(image, looks, step))
