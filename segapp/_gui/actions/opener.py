"""Every way of opening something, and of choosing where its project is kept."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Event

import numpy as np
from PySide6.QtCore import QMimeData
from PySide6.QtGui import QGuiApplication, QImage
from PySide6.QtWidgets import QWidget

from segapp._base.errors import SegappError
from segapp._gui.actions.commands import Commands
from segapp._gui.actions.folder import Folder
from segapp._gui.dialogs.files import choose_folder, file_filter, open_path, save_path
from segapp._gui.dialogs.pages import PagesDialog, SeriesDialog
from segapp._gui.dialogs.versions import offer_versions
from segapp._gui.opened import Opened
from segapp._gui.workspace import Offer, Workspace
from segapp._io.folder import list_files
from segapp._io.formats import SCAN_SUFFIXES
from segapp._io.image import IMAGE_SUFFIXES, KEEP_ALPHA, PageChoiceError
from segapp._io.project import SUFFIX, is_project
from segapp._io.video.container import VIDEO_SUFFIXES, is_video
from segapp._io.volumes.reading import is_dicom_folder, third_axis
from segapp._io.volumes.volume import Axis, AxisChoiceError, VolumeChoiceError
from segapp._session.dataset import Dataset, has_index
from segapp._session.origin import Origin
from segapp._session.storage import own_images
from segapp._session.storage.loading import (
    ImageLostError,
    Loaded,
    Unsaved,
    load_image,
    load_project,
    load_stack,
    stack_axis,
)
from segapp._session.storage.paths import unused
from segapp._session.storage.places import beside, index_of, is_saved, stack_project
from segapp._session.storage.recovery import copies_of, recover
from segapp._session.tasks import Task

_SAVE_SECONDS = 2.0


class _NoVolumeError(SegappError):
    """A stack that cannot be opened whole."""


class Opener:
    """Opens images, projects and sets in the background.

    Until something new has loaded, the open work stays as it is.
    """

    def __init__(
        self, window: QWidget, workspace: Workspace, commands: Commands, folder: Folder
    ) -> None:
        self._window, self._workspace, self.folder = window, workspace, folder
        self._recent_menu = commands.menus["Open recent"]
        self._recent_menu.aboutToShow.connect(self._list_recent)

        def is_one_file() -> bool:
            frames = workspace.dataset.frames.values() if workspace.dataset else ()
            return not workspace.dataset or any(frame.volume for frame in frames)

        def alone() -> bool:
            return not workspace.dataset

        commands.on("open", self._ask_for_file)
        commands.on("open_folder", self._ask_for_folder)
        commands.on("open_slices", self._ask_for_slices)
        commands.on("sample", lambda: self.load("the sample", lambda _: own_images.load_sample()))
        commands.on(
            "paper_sample",
            lambda: self.load("the sample", lambda _: own_images.load_sample(as_in_paper=True)),
        )
        commands.on("annotations", self._ask_for_annotations)
        commands.on("paste", lambda: self.take(QGuiApplication.clipboard().mimeData()))
        commands.on(
            "page",
            lambda: self._choose_page(workspace.live.source.path),
            lambda: is_one_file() and self._has_pages(),
        )
        commands.on("relink", self._relink_open_project, alone)
        commands.on("save", self._save)
        commands.on("save_as", self._save_as, alone)

    def open(self, path: Path, page: int | None = None, origin: Origin | None = None) -> None:
        """Open an image, a project, or a folder whose annotations may be those of `origin`."""
        path = Path(os.path.abspath(path))  # noqa: PTH100
        unsaved, shown = self._workspace.autosave.snapshots(), self._workspace.dataset
        if shown and (name := shown.image_of(path, unsaved) or _plain_name(shown, path, page)):
            self.folder.go_to(name)
        elif not (shown and shown.path == path):
            self.load(path.name, partial(_load_any, path, page, origin, unsaved), path)

    def open_clip(self, path: Path) -> None:
        """A file that holds an image or a volume for each of several times or scenes."""
        self.load(path.name, lambda _: Dataset(path))

    def open_stack(self, path: Path, axis: Axis, page: int | None = None) -> None:
        """A file or a folder as one volume, which `page` chooses if there are several."""
        unsaved = self._workspace.autosave.snapshots()
        self.load(path.name, lambda _: load_stack(path, axis, unsaved, page), path)

    def can_take(self, data: QMimeData | None) -> bool:
        return bool(data and (data.hasImage() or any(url.isLocalFile() for url in data.urls())))

    def take(self, data: QMimeData | None) -> None:
        """Open what was dropped or pasted."""
        files = [url.toLocalFile() for url in data.urls() if url.isLocalFile()] if data else []
        image = QImage(data.imageData()) if data and not files and data.hasImage() else QImage()
        if files:
            self.open(Path(files[0]))
        elif image.isNull():
            self._workspace.warn("The clipboard holds no image; copy an image or a file first.")
        else:
            image = image.convertToFormat(QImage.Format.Format_RGBA8888)
            pixels = np.array(image.constBits()).reshape(image.height(), image.width(), 4)
            self.load("the pasted image", lambda _: own_images.load_pasted(pixels))

    def load(
        self, name: str, load: Callable[[Task], Loaded | Dataset], path: Path | None = None
    ) -> None:
        self.folder.stop_loading()
        self._workspace.autosave.hurry()
        self._workspace.tasks.run(
            partial(_made_ready, load, self._workspace.autosave.settled),
            self._show,
            key="open",
            title=f"Opening {name}",
            failed=partial(self._failed, path),
        )

    def _show(self, opened: Opened | Dataset) -> None:
        workspace = self._workspace
        if isinstance(opened, Dataset):
            self.folder.open(opened)
            return
        loaded, warning = opened.loaded, opened.loaded.warning
        if not workspace.autosave.claim(loaded.project):
            source = loaded.snapshot.source
            copy = workspace.autosave.claim_copy(
                beside(source.path, source.page) if index_of(loaded.project) else loaded.project
            )
            warning = (
                f"{loaded.project.name} is open in another window, so changes made here are "
                f"saved as {copy.name}."
            )
            opened = opened.changed(project=copy, is_new=True)
        elif loaded.project in workspace.autosave.snapshots() or self._is_open(loaded.project):
            opened = self._with_latest_state(opened)
        self.folder.close()
        workspace.show(opened)
        if loaded.relinked:
            workspace.save()
        if not opened.loaded.is_new:
            workspace.preferences.add_recent(workspace.project)
        workspace.remember("folder", str(loaded.snapshot.image_path.parent))
        if warning:
            offer = Offer("Relink…", self._relink_open_project) if loaded.image_changed else None
            if KEEP_ALPHA in warning:
                warning = warning.replace(KEEP_ALPHA, "open it as a channel")
                reopen = partial(self.open_stack, loaded.snapshot.image_path, "channels")
                offer = Offer("Open as a channel", reopen)
            workspace.warn(warning, offer)
        elif loaded.versions:
            reopen = partial(self.open, loaded.snapshot.image_path, loaded.snapshot.page)
            offer_versions(self._window, workspace, loaded.versions, reopen)
        else:
            offering = partial(self._offer_copy, loaded.project)
            workspace.tasks.run(lambda _: copies_of(loaded.project), offering)

    def _offer_copy(self, project: Path, copies: list[Path]) -> None:
        if copies and self._is_open(project):
            self._workspace.warn(
                f"Other work on this image is in {copies[0].name}; delete that file if it is not "
                "wanted.",
                Offer("Open it", partial(self.open, copies[0])),
            )

    def _is_open(self, project: Path) -> bool:
        return bool(self._workspace.session) and self._workspace.project == project

    def _with_latest_state(self, opened: Opened) -> Opened:
        """What was opened, with the newest state if that project is already open.

        The user may have painted on while the same project was being read again.
        """
        workspace, loaded = self._workspace, opened.loaded
        latest = workspace.autosave.snapshots().get(loaded.project) or workspace.live.snapshot()
        return opened.changed(latest.state) if latest.shape == loaded.snapshot.shape else opened

    def _failed(self, path: Path | None, error: SegappError) -> None:
        if isinstance(error, VolumeChoiceError) and path:
            open_one = partial(self.open_stack, path, "depth")
            SeriesDialog(self._window, path, error.names, open_one).open()
        elif isinstance(error, PageChoiceError) and path:
            self._ask_for_page(path, error.count)
        elif isinstance(error, _NoVolumeError) and path and _has_stack_suffix(path):
            self._workspace.warn(
                str(error), Offer("Open a page…", partial(self._choose_page, path))
            )
        elif isinstance(error, AxisChoiceError) and path and error.volumes:
            self._ask_for_volume(path, error.volumes)
        elif isinstance(error, ImageLostError):
            self._workspace.warn(str(error), Offer("Relink…", partial(self._relink, error.project)))
        else:
            self._workspace.warn(str(error))

    def _ask_for_page(self, path: Path, count: int) -> None:
        def open_as(choice: str | int) -> None:
            if isinstance(choice, int):
                self.open(path, choice)
            elif choice == "time":
                self.open_clip(path)
            else:
                self.open_stack(path, "depth" if choice == "depth" else "channels")

        kinds = ["time"]
        if _has_stack_suffix(path) or path.suffix.lower() == ".dcm":
            kinds = ["depth", "time", "channels"] if _is_tiff(path) else ["depth", "time"]
        PagesDialog(self._window, path, count, kinds, open_as).open()

    def _ask_for_volume(self, path: Path, count: int) -> None:
        def open_as(choice: str | int) -> None:
            if isinstance(choice, int):
                self.open_stack(path, "depth", choice)
            elif choice == "volumes":
                self.open_clip(path)
            else:
                self.open_stack(path, "channels")

        kinds = ["volumes", "volume channels"]
        PagesDialog(self._window, path, count, kinds, open_as, "volume").open()

    def _choose_page(self, path: Path) -> None:
        """Ask which page of the open file to show.

        Reading the file with no page chosen counts them.
        """
        self.load(path.name, lambda _: load_image(path, None, {}), path)

    def _has_pages(self) -> bool:
        source = self._workspace.live.source
        return _has_stack_suffix(source.path) if source.is_stack else bool(source.page)

    def _start(self) -> Path:
        return Path(self._workspace.preferences.get("folder", str(Path.home())))

    def _ask_for_file(self) -> None:
        kinds = file_filter(
            "Images, stacks, videos and projects",
            {*IMAGE_SUFFIXES, *SCAN_SUFFIXES, *VIDEO_SUFFIXES, SUFFIX},
        )
        if path := open_path(self._window, "Open", self._start(), kinds):
            self.open(path)

    def _ask_for_folder(self) -> None:
        if path := choose_folder(self._window, "Open a folder of images", self._start()):
            self.open(path)

    def _ask_for_slices(self) -> None:
        if path := choose_folder(self._window, "Open a folder of slices", self._start()):
            self.open_stack(path, "depth")

    def _ask_for_annotations(self) -> None:
        from segapp._gui.dialogs.annotations import AnnotationsDialog

        dialog = AnnotationsDialog(self._window, self._workspace, self._start())
        dialog.chosen.connect(self.folder.open)
        dialog.open()

    def _relink_open_project(self) -> None:
        if self._workspace.session:
            self._workspace.save()
            self._relink(self._workspace.project)

    def _relink(self, project: Path) -> None:
        kinds = file_filter("Images", {*IMAGE_SUFFIXES, *SCAN_SUFFIXES})
        if image := open_path(self._window, "Find the project's image", project.parent, kinds):
            unsaved = self._workspace.autosave.snapshots()
            self.load(image.name, lambda _: load_project(project, unsaved, image))

    def _save(self) -> None:
        workspace = self._workspace
        if own_images.is_own(workspace.project):
            self._save_as()
            return
        workspace.save()
        workspace.autosave.hurry()
        workspace.notify(f"Your work saves itself, in {workspace.project}.")

    def _save_as(self) -> None:
        workspace, old = self._workspace, self._workspace.project
        start = Path.home() / old.name if own_images.is_own(old) else old
        path = save_path(self._window, "Save project as", start, f"segapp project (*{SUFFIX})")
        if path is None:
            return
        if not is_project(path):
            path = unused(path.with_name(path.name + SUFFIX))
        if not workspace.autosave.claim(path):
            raise SegappError(f"{path.name} is open in another window; choose another name.")
        session = workspace.live
        if workspace.autosave.trouble:
            workspace.autosave.forget(old)
        workspace.save(path)
        workspace.autosave.hurry()

        def use_copy(image: Path) -> None:
            if workspace.session is session:
                session.source = replace(session.source, path=image)
                workspace.save()

        if own_images.is_own(image := session.source.path):
            workspace.tasks.run(lambda _: own_images.copy_beside(image, path), use_copy)

    def _list_recent(self) -> None:
        menu = self._recent_menu
        menu.clear()
        for path in self._workspace.preferences.recent():
            text = f"{path.name}  –  {path.parent}".replace("&", "&&")
            menu.addAction(text, partial(self.open, path))
        if menu.isEmpty():
            menu.addAction("Nothing yet").setEnabled(False)


def _load_any(
    path: Path, page: int | None, origin: Origin | None, unsaved: Unsaved, task: Task
) -> Loaded | Dataset:
    """An image or a project of a labelled set opens with that set, whose class list it shares."""
    notes = recover(path)
    if os.path.isdir(path):  # noqa: PTH112
        is_volume = is_saved(stack_project(path, "depth"), unsaved) and not has_index(path)
        files = list_files(path)
        if not origin and (is_volume or is_dicom_folder(path, files)):
            return load_stack(path, "depth", unsaved)
        return Dataset(path, files).opened(origin, progress=task.progress)
    if page is None and (is_video(path) or has_index(path)):
        return Dataset(path).opened(progress=task.progress)
    pages = None if page or is_project(path) else third_axis(path)
    if not pages and (dataset := Dataset.holding(path, page)):
        return dataset.opened(origin, progress=task.progress)
    if is_project(path):
        loaded = load_project(path, unsaved)
    elif page is None and (axis := stack_axis(path, unsaved)):
        loaded = _load_whole(path, axis, unsaved)
    elif pages in ("time", "scenes", "both"):
        return Dataset(path)
    else:
        loaded = load_image(path, page, unsaved)
    return replace(loaded, warning=" ".join(filter(None, [loaded.warning, *notes])) or None)


def _plain_name(dataset: Dataset, path: Path, page: int | None) -> str | None:
    """An image's name in the set, unless it is a file that may hold more than the set shows."""
    return None if page is None and _has_stack_suffix(path) else dataset.name_of(path, page)


def _load_whole(path: Path, axis: Axis | None, unsaved: Unsaved) -> Loaded:
    try:
        return load_stack(path, axis, unsaved)
    except (AxisChoiceError, VolumeChoiceError):
        raise
    except SegappError as error:
        raise _NoVolumeError(str(error)) from None


def _is_tiff(path: Path) -> bool:
    return path.suffix.lower() in (".tif", ".tiff", ".lsm")


def _has_stack_suffix(path: Path) -> bool:
    return _is_tiff(path) or path.suffix.lower() in (".czi", ".nd2", ".lif")


def _made_ready(
    load: Callable[[Task], Loaded | Dataset], saved: Event, task: Task
) -> Opened | Dataset:
    import filelock  # noqa: F401 (too slow to import on the window's thread, which needs it next)

    saved.wait(_SAVE_SECONDS)  # What is opened may share its work with what was open.
    loaded = load(task)
    return loaded if isinstance(loaded, Dataset) else Opened.of(loaded)
