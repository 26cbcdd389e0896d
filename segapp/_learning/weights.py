"""The two downloads that a pretrained model needs: DINOv2 and the object model."""

from segapp._base.cancel import IsCancelled
from segapp._networks import dino, downloads
from segapp._networks.sam import weights as sam


def bytes_missing(prior: str = "sam") -> int:
    """How much `download` would fetch."""
    return sum(downloads.download_size(name) for name in _missing(prior))


def download(
    progress: downloads.Progress = None, cancelled: IsCancelled = None, prior: str = "sam"
) -> None:
    """Fetch what is missing. `progress` gets the bytes done and their total."""
    total, before = bytes_missing(prior), 0

    def report(done: int, _: int) -> None:
        if progress:
            progress(before + done, total)

    for name in _missing(prior):
        downloads.download(name, report, cancelled)
        before += downloads.download_size(name)


def _missing(prior: str) -> list[str]:
    names = dino.model_name(), sam.model_name(prior)
    return [name for name in names if downloads.local_folder(name) is None]
