"""Offers to download the pretrained models that make proposals for photos better."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QMessageBox, QWidget

from segapp._gui.actions.prior import download_terms, megabytes
from segapp._gui.workspace import Workspace
from segapp._session.tasks import Task

_DECLINED = "declined pretrained models"


def offer_pretrained(
    window: QWidget, workspace: Workspace, go_on: Callable[[], object], again: bool = False
) -> None:
    """Call `go_on` once the models are there or declined. After a no, it asks only `again`."""

    def ask(missing: int) -> None:
        text = (
            "Proposals for photos are far better with two pretrained models, DINOv2 and SAM. They "
            f"need {download_terms(missing)} Micrographs often do well without them."
        )
        box = QMessageBox(QMessageBox.Icon.Question, "segapp", text, parent=window)
        download = box.addButton("Download", QMessageBox.ButtonRole.AcceptRole)
        without = box.addButton("Go on without", QMessageBox.ButtonRole.RejectRole)
        box.setEscapeButton(box.addButton("Cancel", QMessageBox.ButtonRole.DestructiveRole))
        box.exec()
        box.deleteLater()
        if box.clickedButton() is download:
            title = f"Downloading the models, {megabytes(missing)}"
            workspace.run(_download, lambda _: go_on(), key="download", title=title)
        elif box.clickedButton() is without:
            window.setProperty(_DECLINED, True)
            go_on()

    def counted(missing: int) -> None:
        if missing:
            # Not from within the workspace's timer, which would stop saving while this stands.
            QTimer.singleShot(0, window, partial(ask, missing))
        else:
            go_on()

    if window.property(_DECLINED) and not again:
        go_on()
    elif not workspace.tasks.running("download"):
        workspace.run(_bytes_missing, counted, key="pretrained", failed=lambda _: go_on())


def _bytes_missing(_: Task) -> int:
    from segapp._learning import weights

    return weights.bytes_missing()


def _download(task: Task) -> None:
    from segapp._learning import weights

    weights.download(task.progress, task.cancelled)
