"""The file of a trained model: a NumPy archive of plain arrays, read without pickle."""

import io
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from segapp._base.errors import SegappError
from segapp._learning import filters
from segapp._learning.classifier import Classifier
from segapp._learning.exposure import Exposure
from segapp._learning.fitting import Linear, Perceptron
from segapp._learning.patches import FEATURES
from segapp._learning.things import Things

# It rises whenever the features change, since the weights mean nothing with others.
_VERSION = 1
_MOST_BYTES = 2**27

Parts = tuple[Classifier, Things | None, float, str | None, tuple[int, ...] | None]


def to_bytes(
    classifier: Classifier,
    things: Things | None,
    smoothness: float,
    prior: str | None,
    channels: tuple[int, ...] | None,
) -> bytes:
    """The same bytes for the same model."""
    exposure, network = classifier.exposure, classifier.by_pixel
    arrays: dict[str, object] = {
        "segapp_model": _VERSION,
        "ids": classifier.ids,
        "step": classifier.step,
        "plain": classifier.plain,
        "smoothness": smoothness,
        "prior": prior or "",
        "channels": np.array(channels or (), int),
        "low": exposure.low,
        "span": exposure.span,
        "matrix": exposure.matrix,
        "range": [network.low, network.high],
    }
    layers = {"hidden": network.hidden, "output": network.output, "patch": classifier.by_patch}
    arrays |= {name: np.vstack(layer) for name, layer in layers.items() if layer is not None}
    if things:
        arrays |= {"classes": things.classes, "areas": things.areas}
        arrays |= {"sprawl": things.sprawl, "crowding": things.crowding}
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, value in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as entry:
                np.save(entry, np.asarray(value), allow_pickle=False)
    return file.getvalue()


def read(path: str | os.PathLike[str]) -> Parts:
    try:
        with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as archive:
            if sum(entry.file_size for entry in archive.zip.infolist()) > _MOST_BYTES:
                raise ValueError("Too large")
            if (version := int(archive["segapp_model"])) == _VERSION:
                return _parts(dict(archive))
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise SegappError(f"{path} cannot be read ({error.strerror}); check its name.") from None
    except Exception:  # zipfile and numpy have many kinds of error.
        raise SegappError(
            f"{path} is not a segapp model, or is damaged; give a file that Model.save wrote."
        ) from None
    raise SegappError(
        f"{path} is a model of version {version}, and this segapp reads version {_VERSION}; "
        "update segapp, or learn the model again."
    )


def _parts(saved: Mapping[str, NDArray]) -> Parts:
    """Raises if the arrays do not fit together."""

    def layer(name: str, inputs: int, outputs: int) -> Linear:
        matrix = saved[name].astype(np.float32).reshape(inputs + 1, outputs)
        return Linear(matrix[:-1], matrix[-1])

    ids, step = tuple(map(int, saved["ids"])), float(saved["step"])
    span = saved["span"].reshape(len(saved["low"]))
    matrix = saved["matrix"].astype(np.float32).reshape(-1, len(span))
    low, high = saved["range"].astype(np.float32).reshape(2, filters.count(len(matrix)))
    width = saved["hidden"].shape[1]
    network = Perceptron(
        low, high, layer("hidden", len(low), width), layer("output", width, len(ids))
    )
    by_patch = layer("patch", FEATURES, len(ids)) if "patch" in saved else None
    plain = saved["plain"].astype(bool).reshape(len(ids))
    things = None
    if "classes" in saved:
        areas = saved["areas"].reshape(len(saved["classes"]))
        things = Things(saved["classes"], areas, float(saved["sprawl"]), float(saved["crowding"]))
    checks = [
        all(np.isfinite(array).all() for array in saved.values() if array.dtype.kind == "f"),
        2 <= len(ids) <= 255 and ids[0] >= 0 and list(ids) == sorted(set(ids)),
        step >= 1 and span.min() > 0 and saved["smoothness"] >= 0,
        things is None or (set(things.ids) <= set(ids) - {0} and things.areas.min() > 0),
    ]
    if not all(checks):
        raise ValueError("The values are out of range")
    classifier = Classifier(
        ids, Exposure(saved["low"], span, matrix), step, network, by_patch, plain
    )
    channels = tuple(map(int, saved["channels"])) or None
    return classifier, things, float(saved["smoothness"]), str(saved["prior"]) or None, channels
