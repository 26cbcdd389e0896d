"""Offers the object model when a mask keeps needing corrections, until the user has answered."""

from functools import partial

from segapp._gui.actions.prior import PriorSwitch, bytes_missing, download_terms
from segapp._gui.workspace import Offer, Workspace
from segapp._model.raster import Raster

# The first mask, and two corrections that changed it.
_MASKS = 3
_WHY = "Hard to get? The object model knows what things look like, and often needs just one click."


class PriorOffer:
    def __init__(self, workspace: Workspace, switch: PriorSwitch) -> None:
        self._workspace, self._switch = workspace, switch
        self._masks, self._offered = 0, False
        self._answered: Raster | None = None  # The marks that the last mask was made from.
        workspace.opened.connect(self._opened)
        workspace.result_changed.connect(self._count)

    def _would_help(self) -> bool:
        if not (session := self._workspace.session) or self._switch.answer:
            return False
        settings = session.state.settings
        # A volume takes many marks even when all goes well.
        return settings.mode == "object" and not (settings.prior or session.source.is_volume)

    def _opened(self) -> None:
        self._masks = 0

    def _count(self) -> None:
        if not self._would_help():
            return
        prompts = self._workspace.live.state.prompts
        is_new, self._answered = prompts.seen != self._answered, prompts.seen
        is_solved = prompts.mask and (prompts.strokes or prompts.box)
        self._masks = self._masks + is_new if is_solved else 0
        if self._masks >= _MASKS and not self._offered:
            self._offered = True
            asking = partial(bytes_missing, self._switch.prior)
            self._workspace.run(asking, self._offer, key="offer", failed=lambda _: None)

    def _offer(self, missing: int) -> None:
        if self._would_help():
            terms = (
                f"It needs {download_terms(missing)}" if missing else "It runs on this computer."
            )
            text = "Download and use it" if missing else "Use it"
            offer = Offer(text, partial(self._switch.download, missing), self._decline)
            self._workspace.warn(f"{_WHY} {terms}", offer)

    def _decline(self) -> None:
        if self._would_help():
            self._switch.switch_off()
            self._workspace.notify("The object model can be switched on at any time, under Find.")
