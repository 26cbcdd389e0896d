"""`segapp propose`."""

from argparse import Namespace

from segapp._base.errors import SegappError
from segapp._cli.cluster import cluster
from segapp._cli.inputs import open_set
from segapp._cli.terminal import say, show
from segapp._cli.waiting import doing, progress
from segapp._io.wording import counted, some
from segapp._learning import weights
from segapp._learning.doubt import doubtful
from segapp._segment.result import NeedStrokes
from segapp._session.propose_set import Tally, propose_for_set
from segapp._session.proposing import model_of_set
from segapp._session.set_writer import SetWriter


def run(arguments: Namespace) -> None:
    opened = open_set(arguments)
    dataset, prior = opened._set, "sam" if arguments.pretrained else None
    for note in opened.notes:
        say(note)
    if not (dataset.started or dataset.done or dataset.catalogue.entries):
        raise _nothing_labelled(arguments)
    with cluster(arguments.scheduler) as threads, SetWriter(dataset) as writer:
        if arguments.pretrained and (missing := weights.bytes_missing()):
            with progress(f"Downloading {missing / 1e6:,.0f} MB from huggingface.co") as advance:
                weights.download(advance)
        doing("Learning from the labelled images")
        try:
            model = model_of_set(dataset, {}, pretrained=arguments.pretrained, skipped=say)
        except NeedStrokes:  # There may still be boxes to outline.
            model = None
        with progress("Images") as advance:

            def report(done: int, total: int, line: str) -> None:
                advance(done, total)
                if line:
                    say(line)

            tally = propose_for_set(writer, model, prior, arguments.jobs or threads, report)
    if not (tally.proposed or tally.outlined or tally.earlier):
        if tally.untaught:
            raise _nothing_labelled(arguments)
        if tally.skipped:
            raise SegappError(
                f"No image in {arguments.source} could be used; fix those that were skipped."
            )
    show(_summary(tally))
    doubts = {name: entry.doubt for name, entry in dataset.proposed.items()}
    if unsure := doubtful(doubts):
        show(f"The model is least sure of {some(unsure)}.")
    if doubts:
        show(f"Check the proposals with: segapp {arguments.source}")


def _nothing_labelled(arguments: Namespace) -> SegappError:
    return SegappError(
        f"No image in {arguments.source} is labelled yet; label a few in the window, or name "
        "their annotations with --from."
    )


def _summary(tally: Tally) -> str:
    parts = [
        (
            tally.proposed,
            f"proposed {counted(tally.objects, 'object')} in {counted(tally.proposed, 'image')}",
        ),
        (
            tally.outlined,
            f"outlined {tally.boxes:,} of the boxes, in {counted(tally.outlined, 'image')}",
        ),
        (tally.earlier, f"{tally.earlier:,} done earlier"),
        (tally.labelled, f"{tally.labelled:,} already labelled"),
        (tally.untaught, f"{tally.untaught:,} left empty, as no confirmed outline teaches"),
        (tally.skipped, f"{len(tally.skipped):,} skipped"),
    ]
    text = "; ".join(words for count, words in parts if count)
    return f"{text[0].upper()}{text[1:]}."
