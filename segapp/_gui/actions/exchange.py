"""Imports and exports. Files are read and written in the background."""

from collections.abc import Callable
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QWidget

from segapp._gui.actions.commands import Commands
from segapp._gui.dialogs.files import file_filter, open_path, save_path, stack_path, volume_format
from segapp._gui.dialogs.notes import tell
from segapp._gui.widgets import ask
from segapp._gui.workspace import Offer, Workspace
from segapp._io.annotation import Annotation
from segapp._io.atomic import check_not_input
from segapp._io.class_list import CLASS_LIST_SUFFIXES, ClassList, read_class_list
from segapp._io.export import Report, export_one
from segapp._io.importing.catalogue import Ids
from segapp._io.importing.legend import OR_ELSE
from segapp._io.importing.masks import STACK_SUFFIXES
from segapp._io.importing.single import IMPORT_SUFFIXES, read_annotation
from segapp._io.names import bare_name
from segapp._io.wording import counted, some
from segapp._model.labels import Labels, unless_unused
from segapp._model.raster import Raster
from segapp._model.state import State
from segapp._session.classes import class_list_of, merge_classes
from segapp._session.exporting import export_dataset
from segapp._session.output import finished
from segapp._session.snapshot import Snapshot
from segapp._session.storage import own_images
from segapp._session.storage.loading import imported_state, read_strokes, under_labels
from segapp._session.tasks import Task


class Exchange:
    """The commands that import and export, for an image, a volume or a whole set."""

    def __init__(self, window: QWidget, workspace: Workspace, commands: Commands) -> None:
        self._window, self._workspace = window, workspace
        for name, title, suffixes, do in (
            ("import_mask", "Masks and annotations", IMPORT_SUFFIXES, self.import_mask),
            (
                "import_strokes",
                "Seeds",
                (".png", ".tif", ".tiff", ".npy", *STACK_SUFFIXES),
                self.import_strokes,
            ),
            (
                "import_classes",
                "Class lists",
                CLASS_LIST_SUFFIXES,
                self.import_classes,
            ),
        ):
            commands.on(name, partial(self._ask_to_import, file_filter(title, suffixes), do))
        self._cut_out = commands["job.cutout"]
        commands.on("export", partial(self._ask_to_export, False))
        commands.on("export_set", partial(self._ask_to_export, True))
        commands.on(
            "export_strokes", self._export_strokes, lambda: workspace.live.state.prompts.strokes
        )

    def import_mask(self, path: Path, ids: Ids = "auto") -> None:
        workspace, snapshot = self._workspace, self._workspace.live.snapshot()

        labels = unless_unused(snapshot.state.labels, workspace.labels_unused)
        retired = workspace.retired_ids

        def read(_: Task) -> tuple[State, Annotation]:
            listed = class_list_of(labels)
            found = read_annotation(
                path,
                snapshot.shape,
                snapshot.image_path,
                on=snapshot.read_image(),
                boxes=True,
                classes=listed,
                ids=ids,
                retired=retired,
            )
            return imported_state(found), found

        def use(read: tuple[State, Annotation]) -> None:
            labels, (state, found) = workspace.live.state.labels, read
            classes = found.classes
            state = under_labels(state, classes, labels, retired, workspace.labels_unused)
            workspace.live.import_work(state.labels, state)
            workspace.notify(
                "Imported. Click an object to select it, or paint on it to correct it."
            )
            notes, offer = list(found.notes), None
            for other, ending in OR_ELSE.items():
                if any(note.endswith(ending) for note in notes):
                    notes = [note.replace(ending, ".") for note in notes]
                    offer = Offer(
                        f"Take ids for {other}", partial(again, other, workspace.live.state)
                    )
            tell(self._window, workspace, notes, offer)

        def again(other: Ids, guessed: State) -> None:
            if workspace.live.state is guessed:
                workspace.live.undo()
            self.import_mask(path, other)

        self._import(path, read, use)

    def import_strokes(self, path: Path) -> None:
        workspace = self._workspace
        state = workspace.live.state
        retired, unused = workspace.retired_ids, workspace.labels_unused
        read = partial(read_strokes, path, state, retired, unused, workspace.live.snapshot().image)

        def use(found: tuple[Labels, Raster, str]) -> None:
            if workspace.live.state.labels != state.labels:
                self.import_strokes(path)
                return
            workspace.live.import_strokes(*found[:2])
            workspace.notify(found[2] or f"Imported the strokes of {path.name}.")

        self._import(path, lambda _: read(), use)

    def import_classes(self, path: Path) -> None:
        workspace = self._workspace

        def use(listed: ClassList) -> None:
            labels = unless_unused(workspace.live.state.labels, workspace.labels_unused)
            labels, ids = merge_classes(labels, listed.classes, workspace.retired_ids)
            workspace.live.set_labels(labels, "Import classes")
            workspace.notify(f"The list has {counted(len(labels) - 1, 'class')}.")
            moved = [
                f"“{label.name}” is {ids[label.id]}"
                for label in listed.classes
                if ids[label.id] != label.id
            ]
            notes = [f"Ids that are in use here stay as they are, so {some(moved)}."] * bool(moved)
            tell(self._window, workspace, [*listed.notes, *notes])

        self._import(path, lambda _: read_class_list(path), use)

    def export(
        self,
        key: str,
        out: Path,
        whole_set: bool = False,
        polygons: bool = False,
        val: float | None = None,
        status: str = "in progress",
        with_images: bool = False,
    ) -> None:
        """Export the open image, or the set's images that have at least this `status`."""
        workspace = self._workspace
        if whole_set and workspace.dataset:
            unsaved = workspace.autosave.snapshots()
            whole = partial(export_dataset, copy(workspace.dataset), unsaved, key, out, status)
            whole = partial(whole, polygons=polygons, val=val, with_images=with_images)
            work = partial(_export_set, whole)
        else:
            work = partial(
                _export_one, workspace.live.snapshot(), workspace.project, key, out, polygons
            )
        workspace.run(work, partial(self._exported, out), title="Exporting")

    def _import(self, path: Path, read: Callable[[Task], Any], use: Callable[[Any], None]) -> None:
        workspace, session = self._workspace, self._workspace.live

        def done(found: Any) -> None:
            if workspace.session is session:
                workspace.guarded(partial(use, found))

        workspace.run(read, done, key="import", title=f"Importing {path.name}")

    def _ask_to_import(self, kinds: str, do: Callable[[Path], None]) -> None:
        if path := open_path(self._window, "Import", self._beside_image("").parent, kinds):
            do(path)

    def _ask_to_export(self, whole_set: bool) -> None:
        from segapp._gui.dialogs.export import ExportDialog

        workspace, dataset = self._workspace, self._workspace.dataset
        if whole_set and dataset:
            stem = dataset.path
        elif workspace.live.state.is_blank and dataset and dataset.started:
            offer = Offer("Export the set…", partial(self._ask_to_export, True))
            workspace.complain("This image has no mask to export, but others have.", offer)
            return
        elif workspace.live.state.is_blank:
            workspace.warn("There is no mask to export yet; paint strokes or drag a box first.")
            return
        elif (caveat := workspace.live.snapshot().caveat) and not ask(
            self._window, caveat, "Export anyway"
        ):
            return
        else:
            stem = self._beside_image("")
        source = workspace.live.source
        dialog = ExportDialog(
            self._window,
            workspace.preferences,
            stem,
            dataset if whole_set else None,
            volume_format(source.path) if source.is_volume else None,
        )
        dialog.accepted.connect(
            lambda: self.export(
                dialog.key,
                dialog.out,
                whole_set,
                dialog.polygons,
                dialog.val,
                dialog.least_status,
                dialog.with_images,
            )
        )
        dialog.all_images.setVisible(bool(dataset) and not whole_set)
        dialog.all_images.clicked.connect(lambda: self._ask_to_export(True))
        dialog.cut_out.clicked.connect(self._cut_out.trigger)
        dialog.open()

    def _export_strokes(self) -> None:
        from segapp._io.labels import write_seeds

        snapshot = self._workspace.live.snapshot()
        if snapshot.source.is_volume:
            out = stack_path(self._window, "Export strokes", snapshot.image_path, "_seeds")
        else:
            suggested = self._beside_image("_seeds.png")
            out = save_path(self._window, "Export strokes", suggested, "PNG (*.png)")
        if not out:
            return

        def write(_: Task) -> None:
            check_not_input(out, snapshot.image_path)
            seeds = snapshot.marks(snapshot.state.prompts.strokes)
            write_seeds(out, seeds, snapshot.classes, snapshot.background_id, snapshot.geometry)

        done = f"Wrote {out}. Background strokes have the id {snapshot.background_id}."
        self._workspace.run(write, lambda _: self._workspace.notify(done), title="Exporting")

    def _beside_image(self, ending: str) -> Path:
        """A name for an export: beside the image, or beside a folder, to stay out of its set."""
        source = self._workspace.live.source
        folder = Path.home() if own_images.is_own(source.path) else source.path.parent
        name = bare_name(source.path) + (f"_page{source.page}" if source.page else "")
        if dataset := self._workspace.dataset:
            folder = dataset.path.parent
            name = source.path.name.replace(".", "_") + (f"_{source.page}" if source.page else "")
        return folder / (name + ending)

    def _exported(self, out: Path, report: Report) -> None:
        self._workspace.wrote.emit(out)
        what = counted(report.count, "image") if report.count > 1 or report.skipped else "the mask"
        skipped = f", and skipped {report.skipped:,}" * bool(report.skipped)
        self._workspace.notify(f"Exported {what} to {out}{skipped}.")
        tell(self._window, self._workspace, report.notes)


def _export_one(
    snapshot: Snapshot, project: Path, key: str, out: Path, polygons: bool, _: Task
) -> Report:
    return export_one(
        finished(snapshot).annotation(), key, out, polygons=polygons, protect=[project]
    )


def _export_set(export: Callable[..., Report], task: Task) -> Report:
    return export(progress=task.progress, cancelled=task.cancelled)
