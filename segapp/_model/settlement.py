"""Brings the outcome of an owed solve into a list that may have been edited meanwhile."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count

from segapp._model.object import Object, OwedSolve
from segapp._model.objects import Objects


@dataclass(frozen=True, eq=False)
class Settlement:
    """What an `owed` solve did to the list `before`: the objects that it changed, and new ones.

    `changes` has none or one object for each number that it touched.
    """

    owed: OwedSolve
    before: Objects
    changes: Mapping[int, Sequence[Object]]
    new: Sequence[Object]

    @staticmethod
    def between(owed: OwedSolve, before: Objects, start: Objects, end: Objects) -> "Settlement":
        """The difference between the list that the solve started from and the one that it gave."""
        changes: dict[int, list[Object]] = {obj.number: [] for obj in start.beyond(end)}
        made = end.beyond(start)
        changes |= {obj.number: [obj] for obj in made if obj.number in changes}
        return Settlement(owed, before, changes, [obj for obj in made if obj.number not in changes])

    def applied_to(self, objects: Objects) -> Objects:
        """The list with the outcome in it. What a person has changed since stays as it is."""
        if not (members := objects.owed(self.owed)):
            return objects
        edited = {obj.number for obj in objects.beyond(self.before) if obj.owed is not self.owed}
        swaps = {
            obj.number: [_as_described(new, obj) for new in self.changes[obj.number]]
            for obj in objects.numbered(self.changes.keys() - edited)
        }
        fresh, new = count(objects.next_number), self.new
        if self.owed.is_new:
            # The first takes over the waiting object, with its number, track and the like.
            waiting, first, new = members[0], new[:1], new[1:]
            swaps[waiting.number] = [
                replace(
                    waiting, class_id=obj.class_id, mask=obj.mask, prompts=obj.prompts, owed=None
                )
                for obj in first
            ]
        above = members[-1].number
        swaps[above] = [*swaps[above], *(replace(obj, number=next(fresh)) for obj in new)]
        return objects.spliced(swaps)


def _as_described(solved: Object, listed: Object) -> Object:
    """The solved object, with all that a person may have said of it during the solve."""
    return replace(
        solved,
        hidden=listed.hidden,
        crowd=listed.crowd,
        track=listed.track,
        attributes=listed.attributes,
    )
