"""Links simulated cells that wander, enter, leave and divide, beside laptrack if it is there."""

from collections.abc import Sequence
from importlib.util import find_spec
from itertools import count

import numpy as np
from skimage import draw, measure

import segapp
from benchmarks.report import print_table

# The number of cells, their step in radii, and the share that is missed in each frame.
CASES = {
    "sparse": (25, 0.3, 0.0),
    "crowded": (90, 0.3, 0.0),
    "fast, and 5 % missed": (50, 0.6, 0.05),
}
_RADIUS = 8.0

Lineage = tuple[Sequence[np.ndarray], dict[int, int]]


def simulated(
    cells: int, step: float, missed: float, seed: int, side: int = 300, frames: int = 30
) -> Lineage:
    """Each frame's mask, numbered by track, and each daughter's mother."""
    random, fresh = np.random.default_rng(seed), count(cells + 1)
    ids, parents, masks = list(range(1, cells + 1)), {}, []
    places = random.uniform(0, side, (cells, 2))
    radii = _RADIUS * random.uniform(0.75, 1.1, cells)
    for _ in range(frames):
        places += random.normal(0, step * _RADIUS, places.shape)
        radii *= 1.012
        for at in np.flatnonzero((radii > 1.15 * _RADIUS) & bool(masks)):
            turn = random.uniform(0, np.pi)
            apart = 0.9 * radii[at] * np.array([np.cos(turn), np.sin(turn)])
            daughters, sizes = (next(fresh), next(fresh)), radii[at] * random.uniform(0.65, 0.78, 2)
            parents |= dict.fromkeys(daughters, ids[at])
            ids[at], radii[at] = daughters[0], sizes[0]
            ids.append(daughters[1])
            places, radii = np.vstack([places, places[at] - apart]), np.append(radii, sizes[1])
            places[at] += apart
        if random.random() < 0.4:  # A newcomer, such as one that comes into focus.
            ids.append(next(fresh))
            places = np.vstack([places, random.uniform(0, side, 2)])
            radii = np.append(radii, 0.8 * _RADIUS)
        for _ in range(4):  # Cells push each other aside.
            offsets = places[:, None] - places
            gaps = np.linalg.norm(offsets, axis=2) + 1e-9
            pushes = np.maximum(radii[:, None] + radii - gaps, 0) / gaps
            places += 0.4 * (pushes[..., None] * offsets).sum(axis=1)
        masks.append(_drawn(side, ids, places, radii * random.uniform(0.93, 1.07, len(ids))))
        masks[-1][np.isin(masks[-1], np.array(ids)[random.random(len(ids)) < missed])] = 0
    return masks, parents


def _drawn(side: int, ids: list[int], places: np.ndarray, radii: np.ndarray) -> np.ndarray:
    mask = np.zeros((side, side), np.int32)
    for number, place, radius in zip(ids, places, radii, strict=True):
        mask[draw.disk(place, radius, shape=mask.shape)] = number
    return mask


def scores(found: Lineage, truth: Lineage) -> tuple[float, float]:
    """The F1 of the links between an object and its next, and that of whole divisions."""
    own, true = (_events(lineage, truth[0]) for lineage in (found, truth))
    return tuple(2 * len(a & b) / max(len(a) + len(b), 1) for a, b in zip(own, true, strict=True))


def _events(lineage: Lineage, names: Sequence[np.ndarray]) -> tuple[set, set]:
    """Links and divisions, with each object named by its frame and its true id."""
    last, links, daughters = {}, set(), {}
    for time, (mask, true) in enumerate(zip(lineage[0], names, strict=True)):
        tracks, firsts = np.unique(mask, return_index=True)
        for track, first in zip(tracks[1:].tolist(), firsts[1:], strict=True):
            name = time, int(true.flat[first])
            if track in last:
                links.add((last[track], name))
            elif lineage[1].get(track) in last:
                daughters.setdefault(lineage[1][track], []).append(name)
            last[track] = name
    return links, {
        (last[mother], *sorted(own)) for mother, own in daughters.items() if len(own) == 2
    }


def renumbered(masks: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The masks under numbers that say nothing of the tracks."""
    random = np.random.default_rng(0)
    return [np.append(0, 1 + random.permutation(mask.max()))[mask] for mask in masks]


def linked(masks: Sequence[np.ndarray]) -> Lineage:
    found = segapp.link(masks)
    return found.labels, found.parents


def by_laptrack(masks: Sequence[np.ndarray], reach: float) -> Lineage:
    import pandas as pd
    from laptrack import LapTrack

    table = pd.concat(
        pd.DataFrame(measure.regionprops_table(mask, properties=["label", "centroid"])).assign(
            frame=time
        )
        for time, mask in enumerate(masks)
    )
    tracker = LapTrack(cutoff=reach**2, gap_closing_cutoff=reach**2, splitting_cutoff=reach**2)
    tracks, splits, _ = tracker.predict_dataframe(
        table, ["centroid-0", "centroid-1"], only_coordinate_cols=False
    )
    out, tracks = [], tracks.reset_index(drop="frame" in tracks.columns)
    for time, mask in enumerate(masks):
        rows, ids = tracks[tracks["frame"] == time], np.zeros(mask.max() + 1, np.int32)
        ids[rows["label"]] = rows["track_id"] + 1
        out.append(ids[mask])
    return out, {row.child_track_id + 1: row.parent_track_id + 1 for row in splits.itertuples()}


def main() -> None:
    rows = []
    for name, case in CASES.items():
        ours, peers = [], []
        for seed in (11, 12, 13):
            masks = renumbered((truth := simulated(*case, seed))[0])
            ours.append(scores(linked(masks), truth))
            if find_spec("laptrack"):
                peers.append([scores(by_laptrack(masks, k * _RADIUS), truth) for k in (1.5, 2, 3)])
        best = np.mean(peers, axis=0).max(axis=0) if peers else (np.nan, np.nan)
        rows.append([name, *(f"{score:.3f}" for score in (*np.mean(ours, axis=0), *best))])
    print_table(["Cells", "Links", "Divisions", "laptrack's links", "laptrack's divisions"], rows)


if __name__ == "__main__":
    main()
