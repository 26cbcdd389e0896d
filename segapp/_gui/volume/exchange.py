"""A volume's imports and exports, which take the place of an image's."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QFileDialog, QWidget

from segapp._base.errors import SegappError
from segapp._gui.actions.commands import Commands
from segapp._gui.dialogs.files import file_filter, may_replace, open_path
from segapp._gui.dialogs.notes import tell
from segapp._gui.widgets import ask
from segapp._gui.workspace import Workspace
from segapp._io.atomic import check_not_input
from segapp._io.volumes import labels as files
from segapp._io.volumes.labels import FORMATS, LabelVolume
from segapp._model.labels import Labels
from segapp._model.raster import Raster
from segapp._model.state import State
from segapp._session.output import finished
from segapp._session.snapshot import Snapshot
from segapp._session.storage.loading import read_strokes, under_labels
from segapp._session.tasks import Task
from segapp._session.volume.output import (
    imported_volume,
    label_volume,
)

_TITLES = {"tiff": "TIFF stack", "nifti": "NIfTI", "npy": "NumPy array"}
# What only an image can do.
_UNUSED = ("copy", "job.cutout", "view.costs")

# Writes a snapshot to a path, and gives what the user must be told.
_Write = Callable[[Snapshot, Path], list[str]]


class VolumeExchange:
    def __init__(self, window: QWidget, workspace: Workspace, commands: Commands) -> None:
        self._window, self._workspace = window, workspace
        effects: dict[str, Callable[[], object] | None] = {
            "import_mask": partial(self._ask_to_import, self.import_mask),
            "import_strokes": partial(self._ask_to_import, self.import_strokes),
            "export": self._ask_to_export,
            "export_strokes": partial(
                self._ask_to_write, "Export strokes", "_seeds", _write_strokes
            ),
        }
        commands.instead(
            lambda: workspace.session and workspace.session.source.is_volume,
            effects | dict.fromkeys(_UNUSED),
        )

    def import_mask(self, path: Path) -> None:
        workspace, session = self._workspace, self._workspace.live
        snapshot = session.snapshot()
        known = [it.id for it in snapshot.classes]

        def read(_: Task) -> tuple[State, LabelVolume]:
            found = files.read_label_volume(path, snapshot.read_image(), mask_of=known)
            return imported_volume(found), found

        def use(state: State, found: LabelVolume) -> None:
            retired, unused = workspace.retired_ids, workspace.labels_unused
            state = under_labels(state, found.classes, session.state.labels, retired, unused)
            session.import_work(state.labels, state)
            workspace.notify(
                "Imported. Click an object to select it, or paint on it to correct it."
            )
            tell(self._window, workspace, found.notes)

        self._import(path, read, use)

    def import_strokes(self, path: Path) -> None:
        workspace, snapshot = self._workspace, self._workspace.live.snapshot()
        state, retired, unused = snapshot.state, workspace.retired_ids, workspace.labels_unused

        def use(labels: Labels, strokes: Raster, told: str) -> None:
            if workspace.live.state.labels != state.labels:
                self.import_strokes(path)
                return
            workspace.live.import_strokes(labels, strokes)
            workspace.notify(told or f"Imported the strokes of {path.name}.")

        self._import(
            path, lambda _: read_strokes(path, state, retired, unused, snapshot.read_image()), use
        )

    def write(self, out: Path, write: _Write) -> None:
        workspace, snapshot, project = (
            self._workspace,
            self._workspace.live.snapshot(),
            self._workspace.project,
        )

        def work(_: Task) -> list[str]:
            check_not_input(out, snapshot.image_path, project)
            return write(snapshot, out)

        def done(notes: list[str]) -> None:
            workspace.notify(f"Exported to {out}.")
            tell(self._window, workspace, notes)

        workspace.run(work, done, title="Exporting")

    def _import(self, path: Path, read: Callable[[Task], tuple], use: Callable[..., None]) -> None:
        workspace, session = self._workspace, self._workspace.live

        def done(found: tuple) -> None:
            if workspace.session is session:
                workspace.guarded(partial(use, *found))

        workspace.run(read, done, key="import", title=f"Importing {path.name}")

    def _ask_to_import(self, do: Callable[[Path], None]) -> None:
        kinds = file_filter("Stacks", (suffix for each in FORMATS.values() for suffix in each))
        if path := open_path(
            self._window, "Import", self._workspace.live.source.path.parent, kinds
        ):
            do(path)

    def _ask_to_export(self) -> None:
        snapshot = self._workspace.live.snapshot()
        if snapshot.state.is_blank:
            raise SegappError("There is no mask to export yet; paint strokes or drag a box first.")
        if not snapshot.caveat or ask(self._window, snapshot.caveat, "Export anyway"):
            self._ask_to_write("Export the mask", "_mask", write_mask)

    def _ask_to_write(self, title: str, ending: str, write: _Write) -> None:
        if out := stack_path(self._window, title, self._workspace.live.source.path, ending):
            self.write(out, write)


def stack_path(parent: QWidget, title: str, image: Path, ending: str) -> Path | None:
    """Asks where to save a stack of ids. The volume's own format is offered first."""
    usual = files.format_of(image) or "tiff"
    filters = {
        f"{_TITLES[kind]} (*{' *'.join(FORMATS[kind])})": FORMATS[kind][0]
        for kind in sorted(FORMATS, key=lambda kind: kind != usual)
    }
    suggested = image.with_name(stem_of(image) + ending + FORMATS[usual][0])
    name, chosen = QFileDialog.getSaveFileName(parent, title, str(suggested), ";;".join(filters))
    if not name or files.format_of(Path(name)):
        return Path(name) if name else None
    path = Path(name + filters.get(chosen, FORMATS[usual][0]))
    return path if may_replace(parent, path) else None


def stem_of(image: Path) -> str:
    return Path(image.stem).stem if image.suffix.lower() == ".gz" else image.stem


def write_mask(snapshot: Snapshot, out: Path) -> list[str]:
    labels = label_volume(finished(snapshot))
    return [*labels.notes, *files.write_label_volume(out, labels)]


def _write_strokes(snapshot: Snapshot, out: Path) -> list[str]:
    ids = snapshot.marks(snapshot.state.prompts.strokes)
    background = snapshot.background_id
    seeds = LabelVolume(ids, snapshot.classes, snapshot.geometry, background=background)
    return files.write_label_volume(out, seeds)
