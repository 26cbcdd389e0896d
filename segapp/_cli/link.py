"""`segapp link`."""

from argparse import Namespace

from segapp._base.errors import SegappError
from segapp._cli.terminal import say, show
from segapp._cli.waiting import progress
from segapp._session.dataset import Dataset
from segapp._session.linking import link_frames
from segapp._session.origin import Origin
from segapp._session.set_writer import SetWriter


def run(arguments: Namespace) -> None:
    origin = Origin(arguments.masks.absolute(), "objects") if arguments.masks else None
    dataset = Dataset(arguments.frames).opened(origin)
    for note in dataset.notes:
        say(note)
    with SetWriter(dataset) as writer, progress("Linking") as advance:
        linking = link_frames(dataset, {}, advance)
        if not linking.changes:
            raise SegappError(
                "No frame has an object without a track; find them in the window or with "
                "segapp propose, or give their masks with --from."
            )
        dataset.update(next_track=linking.next_track)
        for name, change in linking.changes.items():
            writer.change(name, change)
    show(f"{linking.summary} segapp measure and segapp export now give the tracks.")
