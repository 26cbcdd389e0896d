"""Interactive image segmentation by ℓp-box ADMM."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from segapp._base.errors import SegappError

if _TYPE_CHECKING:
    from segapp import lpbox, mrf
    from segapp._api.dataset import Dataset
    from segapp._api.project import Project
    from segapp._api.results import Exported, Measurements, Object
    from segapp._base.constraints import Area, Exclusion, Span
    from segapp._io import read_image
    from segapp._io.volumes.reading import read_volume
    from segapp._learning.api import learn
    from segapp._learning.model import Model
    from segapp._segment import segment
    from segapp._segment.api import segment_volume
    from segapp._segment.propagation.api import link, track

__version__ = "0.1.0"
__all__ = [
    "Area",
    "Dataset",
    "Exclusion",
    "Exported",
    "Measurements",
    "Model",
    "Object",
    "Project",
    "SegappError",
    "Span",
    "learn",
    "link",
    "lpbox",
    "mrf",
    "read_image",
    "read_volume",
    "segment",
    "segment_volume",
    "track",
]

# Loaded on first use: numba and scikit-learn would hold up the first window by seconds.
_HOMES = {
    "Area": "_base.constraints",
    "Dataset": "_api.dataset",
    "Exclusion": "_base.constraints",
    "Exported": "_api.results",
    "Measurements": "_api.results",
    "Object": "_api.results",
    "Project": "_api.project",
    "Model": "_learning.model",
    "Span": "_base.constraints",
    "learn": "_learning.api",
    "read_image": "_io",
    "read_volume": "_io.volumes.reading",
    "segment": "_segment",
    "segment_volume": "_segment.api",
    "link": "_segment.propagation.api",
    "track": "_segment.propagation.api",
}


def __getattr__(name: str) -> object:
    if name in ("lpbox", "mrf"):
        return _import_module(f"segapp.{name}")
    if name in _HOMES:
        return getattr(_import_module(f"segapp.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'segapp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
