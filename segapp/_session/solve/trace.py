"""What a running solve has shown so far."""

from typing import TYPE_CHECKING, NamedTuple

from segapp._model.slices import Slice

if TYPE_CHECKING:
    from segapp.mrf._result import Frame

_REPLAY_FRAMES, _REPLAY_BYTES = 96, 48 * 2**20


class Step(NamedTuple):
    """A frame's figures. Where the `stage` changes, so do the costs."""

    iteration: int
    energy: float
    bound: float
    fractional: float
    stage: str


class Trace:
    """The frames and figures of one solve. The worker writes it and the window reads it."""

    def __init__(self, shown: Slice | None = None) -> None:
        self.slice = shown  # The one on screen, to which a volume's frames are cut.
        self.latest: Frame | None = None
        self.frames: list[Frame] = []  # Evenly thinned, for the replay.
        self.curve: list[Step] = []
        self.stop_wanted = False
        self._stride = 1

    def show(self, shown: Slice) -> None:
        """Go on with another slice. The frames of the last one are of no use there."""
        self.slice, self.latest, self.frames = shown, None, []

    def add(self, frame: "Frame") -> bool:
        """Take a frame, and tell the solver whether to stop."""
        if len(self.curve) % self._stride == 0:
            frames = [*self.frames, frame]
            size = sum(kept._planes.nbytes for kept in frames)
            if len(frames) > _REPLAY_FRAMES or size > _REPLAY_BYTES:
                frames, self._stride = frames[:-1:2], 2 * self._stride
            self.frames = frames
        stage = getattr(frame, "_stage", "")
        self.curve.append(Step(frame.iteration, frame.energy, frame.bound, frame.fractional, stage))
        self.latest = frame
        return self.stop_wanted
