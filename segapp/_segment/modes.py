"""Which terms a request's energy is the sum of."""

from segapp._segment.energy import Mode
from segapp._segment.job import Job
from segapp._segment.terms.gmm import gmm_mode


def mode_for(job: Job) -> Mode:
    """A mode's terms are imported when it is first used, which shortens the start."""
    request, marks = job.request, job.marks
    if request.prior is not None:
        from segapp._segment.terms.sam.weights import model_name

        model_name(request.prior)
    if request.mode == "gmm":
        return gmm_mode(job)
    # Looks are learnt from strokes, so every label that is not merely pinned needs some.
    stroked = len(marks.stroked_planes())
    unaided = marks.box is None and marks.previous is None
    if request.mode == "similar" and (stroked == marks.count or (unaided and stroked > 1)):
        from segapp._segment.terms.appearance import similar_mode

        return similar_mode(job)
    if request.prior is not None:
        from segapp._segment.terms.sam.prior import prior_mode

        return prior_mode(job)
    from segapp._segment.terms.objects import object_mode

    if marks.previous is not None:
        from segapp._segment.terms.correction import correction_mode

        return correction_mode(job)
    return object_mode(job)
