"""Size limits, checked before anything large is allocated."""

from segapp._base.errors import SegappError

MAX_PIXELS = 250_000_000
MAX_VOXELS = 250_000_000
MAX_LABELS = 255


def check_size(height: int, width: int, labels: int = 1) -> None:
    """Refuse an image or a label count past the stated limits."""
    if height * width > MAX_PIXELS:
        raise SegappError(
            f"The image has {height * width / 1e6:,.0f} megapixels and the limit is "
            f"{MAX_PIXELS // 10**6}; crop it or scale it down."
        )
    if labels > MAX_LABELS:
        raise SegappError(
            f"There are {labels} labels and the limit is {MAX_LABELS}; merge or remove some."
        )


def check_voxels(depth: int, height: int, width: int) -> None:
    if depth * height * width > MAX_VOXELS:
        raise SegappError(
            f"The volume has {depth * height * width / 1e6:,.0f} million voxels and the limit is "
            f"{MAX_VOXELS // 10**6} million; crop it or scale it down."
        )


def check_memory(needed_bytes: float, work: str) -> None:
    """Refuse `work` ("Solving this image") if it cannot fit in the memory that is free."""
    if needed_bytes < 2**27:
        return
    import psutil

    free = psutil.virtual_memory().available
    # At the end of the address space that ulimit allows, OpenBLAS retries for ever.
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            free = min(free, max(limit - process.memory_info().vms, 0))
    if needed_bytes > free:
        raise SegappError(
            f"{work} needs about {needed_bytes / 1e9:.1f} GB of memory and {free / 1e9:.1f} GB "
            "is free; use a smaller image or fewer labels, or close other programs."
        )
