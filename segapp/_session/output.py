"""The one way from a project to an output, for the window, the command line and folders."""

from dataclasses import replace

from segapp._base.errors import SegappError
from segapp._session.snapshot import Snapshot
from segapp._session.solve.owed import settled, without_missing_model
from segapp._session.solve.trace import Trace
from segapp._session.solve.warmup import LazyCache
from segapp._session.solve.worker import solved
from segapp._session.storage.paths import file_digest
from segapp._session.tasks import Task


def finished(snapshot: Snapshot) -> Snapshot:
    """Run the solves that a document is still owed. Refuses if its image has changed.

    The image is decoded only for a solve. What the user must be told is in the snapshot's notes.
    """
    path = snapshot.image_path
    if path.is_file() and file_digest(path) != snapshot.source.sha256:
        raise SegappError(
            f"{path.name} has changed since it was labelled; put the original back, or open it in "
            "the window, check the mask and save."
        )
    if snapshot.state.is_solved:
        return snapshot
    snapshot = replace(snapshot, image=(image := snapshot.read_image()))
    cache = LazyCache(image)
    for owed in snapshot.state.objects.owed_solves:
        done = settled(snapshot, cache, owed, Task(None))
        assert done is not None
        notes = tuple(dict.fromkeys([*snapshot.notes, *filter(None, [done.note])]))
        state = replace(snapshot.state, objects=done.objects)
        snapshot = replace(snapshot, state=state, notes=notes)
    if not snapshot.state.needs_solve:
        return snapshot
    snapshot = without_missing_model(snapshot)
    outcome = solved(snapshot, cache, Trace(), Task(None), wait_for_prior=True)
    assert outcome is not None
    return replace(snapshot, state=outcome[0])
