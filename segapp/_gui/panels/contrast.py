"""Each channel's look, and whether it is segmented on. The look changes the display only."""

from dataclasses import replace
from functools import partial

from PySide6.QtWidgets import QWidget

from segapp._gui.canvas.picture import Picture
from segapp._gui.canvas.widget import Canvas
from segapp._gui.panels.channels import ChannelList
from segapp._gui.widgets import column, form, icon_button, note, quietly, row, slider
from segapp._io import channels
from segapp._io.display import ChannelLook, composite
from segapp._io.image import SourceImage
from segapp._model.palette import Colour
from segapp._session.tasks import Task

_STEPS = 1000
_QUICK_SIDE = 1200


class ContrastPanel(QWidget):
    """Names and colours are kept in the project; contrast and visibility only while it is open."""

    def __init__(self, canvas: Canvas) -> None:
        super().__init__()
        self._canvas, self._workspace = canvas, canvas.workspace
        self.looks: tuple[ChannelLook, ...] = ()
        self._names: list[str] = []
        self._listed: object = None
        self.list = ChannelList()
        self.black, self.white = slider("Black point", 0, _STEPS), slider("White point", 0, _STEPS)
        self._values = note()
        reset = icon_button("again", "Automatic contrast", self._automatic)
        sliders = form(("Black", self.black), ("White", self.white))
        column(self, [self.list, sliders, row(self._values, reset)]).setSpacing(4)
        for control in (self.black, self.white):
            control.valueChanged.connect(self._moved)
        self.list.itemSelectionChanged.connect(self._show_limits)
        self.list.shown_toggled.connect(self._toggle_shown)
        self.list.use_toggled.connect(self._toggle_use)
        self.list.renamed.connect(lambda place, name: self._describe(place, name, None))
        self.list.recoloured.connect(lambda place, colour: self._describe(place, None, colour))
        self._workspace.opened.connect(self._opened)
        self._workspace.edited.connect(self._follow_project)

    @property
    def title(self) -> str:
        return "Channels" if len(self.looks) > 1 else "Contrast"

    @property
    def is_needed(self) -> bool:
        """An ordinary colour photo has no use for it, until things in it are to be measured."""
        session = self._workspace.live
        image, settings = session.image, session.state.settings
        is_photo = image.pixels.dtype == "uint8" and len(self.looks) == 3
        measuring = settings.mode == "similar" or settings.channels
        return bool(not is_photo or channels.is_composite(image) or measuring)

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
        names, colours = list(self._names), [it.colour for it in self.looks]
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
        if self.looks:
            look = self.looks[self._adjusted[0]]
            low, high = look.span
            for control, value in zip((self.black, self.white), look.limits, strict=True):
                quietly(
                    control.setValue, round(_STEPS * min(1, max(0, (value - low) / (high - low))))
                )
            self._say()

    def _moved(self) -> None:
        shares = self.black.value(), max(self.white.value(), self.black.value() + 1)
        changed = {}
        for place in self._adjusted:
            low, high = self.looks[place].span
            black, white = (low + (high - low) * it / _STEPS for it in shares)
            changed[place] = replace(self.looks[place], limits=(black, white))
        self._change(changed)
        self._say()

    def _say(self) -> None:
        first, *others = self._adjusted
        alone = len(self.looks) > 1 and not others
        black, white = self.looks[first].limits
        self._values.setText(
            f"{self._names[first] if alone else 'Showing'} {black:.5g} to {white:.5g}"
        )

    def _change(self, changed: dict[int, ChannelLook]) -> None:
        looks = tuple(changed.get(place, it) for place, it in enumerate(self.looks))
        if looks != self.looks:
            self.looks = looks
            self._render(max(1, max(self._workspace.live.shown.shape) // _QUICK_SIDE))

    def _render(self, step: int) -> None:
        """A reduced picture keeps up with the slider, and the full one follows."""

        def show(picture: Picture) -> None:
            self._canvas.set_look(photo=picture)
            if step > 1:
                self._render(1)

        work = partial(_picture, self._workspace.live.shown_image, self.looks, step)
        self._workspace.tasks.run(work, show, key="contrast")


def _picture(image: SourceImage, looks: tuple[ChannelLook, ...], step: int, _: Task) -> Picture:
    return Picture(composite(image, looks, step))
