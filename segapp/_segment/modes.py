"""Which terms a request's energy is the sum of."""

from segapp._segment.energy import Mode
from segapp._segment.job import Job
from segapp._segment.terms.gmm import gmm_mode


def mode_for(job: Job) -> Mode:
    """Choose the mode that answers a job.

    A mode's terms are imported when it is first used, which shortens the start.
    """
    request = job.request
    if request.mode == "gmm":
        return gmm_mode(job)
    if job.is_similar:
        from segapp._segment.instances.finding import similar_mode

        return similar_mode(job)
    if request.prior is not None:
        from segapp._segment.terms.sam.prior import prior_mode

        if mode := prior_mode(job):
            return mode
    from segapp._segment.history import marked_mode

    return marked_mode(job)
