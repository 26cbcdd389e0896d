"""Notes what taught each model that proposes for a set, for the record beside its tables."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from segapp._base.errors import SegappError
from segapp._io.atomic import make_folder, write_bytes
from segapp._session.dataset import Dataset
from segapp._session.measuring import weights_record
from segapp._session.snapshot import Snapshot

_FILE = "models.json"
SOME_HIDDEN = "+"  # After a model's digest: the image lacks some of that model's proposals.


def note_model(
    dataset: Dataset, digest: str, examples: Mapping[str, Snapshot], networks: Iterable[str]
) -> None:
    """Keep a note on a new model, and those on the ones whose proposals still stand."""
    in_use = {entry.model.removesuffix(SOME_HIDDEN) for entry in dataset.proposed.values()}
    *earlier, last = model_notes(dataset) or [{}]
    # The one before may have proposed since `dataset` was copied.
    kept = [note for note in earlier if note.get("model") in in_use] + [last] * bool(last)
    new = {
        "model": digest,
        "examples": [
            {"image": name, "sha256": example.source.sha256, "objects": len(example.state.objects)}
            for name, example in sorted(examples.items())
        ],
        "weights": weights_record(networks),
    }
    notes = [*(note for note in kept if note.get("model") != digest), new]
    with suppress(SegappError):  # A folder that cannot be written to still gets its proposals.
        make_folder(dataset.work_folder)
        write_bytes(dataset.work_folder / _FILE, json.dumps(notes, indent=1).encode())


def model_notes(dataset: Dataset) -> list[dict[str, Any]]:
    """The notes, from the oldest. A missing or damaged file has none."""
    try:
        return [dict(note) for note in json.loads((dataset.work_folder / _FILE).read_bytes())]
    except (OSError, ValueError, TypeError):
        return []
