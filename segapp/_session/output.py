"""The one way from a project to an output, for the window, the command line and folders."""

from dataclasses import replace

from segapp._base.errors import SegappError
from segapp._session.document.snapshot import Snapshot
from segapp._session.solve.warmup import Subject
from segapp._session.solve.worker import Trace, solved
from segapp._session.storage.paths import file_digest
from segapp._session.tasks import Task


def finished(snapshot: Snapshot) -> Snapshot:
    """With the solve done that it is still owed. Refuses if its image has changed.

    The image is decoded only for a solve. What the user must be told is in the annotation's notes.
    """
    path = snapshot.image_path
    if path.is_file() and file_digest(path) != snapshot.source.sha256:
        raise SegappError(
            f"{path.name} has changed since it was labelled; put the original back, or open it in "
            "the window, check the mask and save."
        )
    if not snapshot.state.needs_solve:
        return snapshot
    snapshot = _without_missing_model(snapshot)
    snapshot = replace(snapshot, image=(image := snapshot.read_image()))
    outcome = solved(snapshot, Subject(image.pixels), Trace(), Task(None), wait_for_prior=True)
    assert outcome is not None
    return replace(snapshot, state=outcome[0])


def _without_missing_model(snapshot: Snapshot) -> Snapshot:
    """Nothing is downloaded unasked."""
    from segapp._networks.sam.weights import is_downloaded

    state = snapshot.state
    if not state.settings.prior or is_downloaded(state.settings.prior):
        return snapshot
    note = (
        f"The last marks on {snapshot.image_path.name} were solved without the object model, "
        "which is not on this computer."
    )
    state = replace(state, settings=replace(state.settings, prior=None))
    return replace(snapshot, state=state, notes=(*snapshot.notes, note))
