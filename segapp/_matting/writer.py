"""Cut-outs as an export format."""

from collections.abc import Callable

from segapp._base.cancel import IsCancelled
from segapp._io.export.writer import Entry, Files, Job, Writer
from segapp._matting.cut import find_matte
from segapp._matting.files import cutout_bytes
from segapp._matting.finish import cut_out, presented
from segapp._matting.rules import CutoutRules


class Cutouts(Writer):
    """A picture of each image's objects. `rules_of` gives the settings for an image's name."""

    holds_attributes = holds_tags = holds_place = True  # A picture is not expected to keep them.

    def __init__(
        self,
        job: Job,
        rules_of: Callable[[str], CutoutRules],
        suffix: str = ".png",
        cancelled: IsCancelled = None,
    ) -> None:
        super().__init__(job)
        self._rules_of, self._cancelled = rules_of, cancelled
        self._suffix = suffix if job.whole_set else job.out.suffix

    def add(self, entry: Entry) -> Files:
        annotation, rules = entry.annotation, self._rules_of(entry.name)
        image = annotation.load_image()
        matte = find_matte(image, annotation.scored_mask() > 0, rules, None, self._cancelled)
        content, lost = cutout_bytes(self._suffix, presented(cut_out(image, matte, rules), rules))
        if lost:
            self.say(lost)
        yield entry.stem + self._suffix, content
