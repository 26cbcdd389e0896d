"""Lets the user choose between the versions of one image's work."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QImage, QPixmap
from PySide6.QtWidgets import QDialog, QDialogButtonBox, QListWidget, QListWidgetItem, QWidget

from segapp._base.errors import SegappError
from segapp._gui.icons import untinted
from segapp._gui.widgets import column, note
from segapp._gui.workspace import Offer, Workspace
from segapp._io.display import thumbnail
from segapp._io.wording import counted
from segapp._session.storage.loading import Unsaved
from segapp._session.storage.paths import stamp_of
from segapp._session.storage.places import keep_version
from segapp._session.storage.project import load_saved, portable_path

_SIDE = 280


@dataclass(frozen=True)
class _Version:
    project: Path
    caption: str
    picture: NDArray[np.uint8]


def offer_versions(
    window: QWidget, workspace: Workspace, others: Sequence[Path], reopen: Callable[[], object]
) -> None:
    """Say that the open image has other work too. After a choice, `reopen` reads it again."""
    projects, session = [workspace.project, *others], workspace.live
    image, page = session.source.path, session.source.page

    def compare() -> None:
        unsaved = workspace.autosave.snapshots()
        workspace.run(lambda _: _described(projects, image, page, unsaved), ask)

    def ask(versions: list[_Version]) -> None:
        if workspace.session is session:
            VersionsDialog(
                window, versions, lambda chosen: workspace.guarded(partial(keep, chosen))
            ).open()

    def keep(chosen: Path) -> None:
        autosave = workspace.autosave
        if not autosave.flush() or not all(map(autosave.claim_also, projects)):
            raise SegappError(
                "One version is unsaved, or open in another window; close that first."
            )
        aside = keep_version(chosen, projects)
        reopen()
        workspace.notify(f"The other work is kept as {' and '.join(map(str, aside))}.")

    workspace.warn(
        f"{image.name} was labelled more than once: other work on it is in "
        f"{portable_path(others[0], image.parent)}.",
        Offer("Choose…", compare),
    )


class VersionsDialog(QDialog):
    def __init__(
        self, parent: QWidget, versions: Sequence[_Version], keep: Callable[[Path], object]
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("Choose the work to go on with")
        self.list = QListWidget()
        self.list.setAccessibleName("Versions")
        self.list.setViewMode(QListWidget.ViewMode.IconMode)
        self.list.setMovement(QListWidget.Movement.Static)
        self.list.setIconSize(QSize(_SIDE, _SIDE))
        self.list.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.list.setSpacing(6)
        for version in versions:
            height, width, _ = version.picture.shape
            image = QImage(
                version.picture.data, width, height, 3 * width, QImage.Format.Format_RGB888
            )
            picture = QPixmap.fromImage(image.copy()).scaled(
                _SIDE, _SIDE, Qt.AspectRatioMode.KeepAspectRatio
            )
            self.list.addItem(QListWidgetItem(untinted(picture), version.caption))
        self.list.setCurrentRow(0)
        self.list.itemDoubleClicked.connect(self.accept)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        buttons.addButton("Use this one", QDialogButtonBox.ButtonRole.AcceptRole).setDefault(True)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self.accepted.connect(lambda: keep(versions[self.list.currentRow()].project))
        self.finished.connect(self.deleteLater)
        about = note("Nothing is deleted: “set aside” is added to the names of the others.")
        column(self, [self.list, about, buttons], margin=12)
        self.resize(2 * _SIDE + 90, _SIDE + 150)


def _described(
    projects: Sequence[Path], image: Path, page: int | None, unsaved: Unsaved
) -> list[_Version]:
    photo, versions = thumbnail(image, _SIDE, page), []
    for project in projects:
        snapshot = unsaved.get(project) or load_saved(project)
        annotation = snapshot.annotation()
        ids = annotation.mask
        ids = ids[len(ids) // 2] if ids.ndim == 3 else ids
        rows, columns = (
            np.arange(shown) * whole // shown
            for shown, whole in zip(photo.shape[:2], ids.shape, strict=True)
        )
        ids, picture = ids[np.ix_(rows, columns)], photo.copy()
        for label in snapshot.state.labels[1:]:
            picture[ids == label.id] = 0.4 * photo[ids == label.id] + 0.6 * np.array(label.colour)
        stamp = stamp_of(project)
        when = time.strftime("%d %b %Y, %H:%M", time.localtime(stamp and stamp / 1e9))
        objects = counted(len(annotation.instances()), "object")
        caption = f"{objects}, saved {when}\n{portable_path(project, image.parent)}"
        versions.append(_Version(project, caption, picture))
    return versions
