"""Objects and thin structures in micrographs, beside two peers.

    python -m benchmarks.particles [segapp] [slipped] [sam] [otsu] [forest] [--sets A,B] [--every N]

Each figure is for the whole set and, in brackets, for the third that nothing was fitted on.
`--held-out` runs only that third.
"""

import argparse
import time
from dataclasses import replace
from functools import partial

import numpy as np
from skimage import color, feature, filters, future, measure
from sklearn.ensemble import RandomForestClassifier

import segapp
from benchmarks.datasets import Case
from benchmarks.embeddings import keep_on_disk
from benchmarks.micrographs import PARTICLES, THIN, cases, object_scores
from benchmarks.scenes import slipped
from benchmarks.scores import iou
from segapp._segment.instances.necks import split_at_necks


def ours(case: Case, split: bool, prior: str | None = None) -> np.ndarray:
    options = {"background": 2, "mode": "similar", "split": split, "prior": prior}
    return segapp.segment(case.image, case.seeds, **options).instances


def with_slips(case: Case, split: bool) -> np.ndarray:
    objects = case if split else replace(case, truth=measure.label(case.truth == 1))
    return ours(replace(case, seeds=slipped(objects, np.random.default_rng(1))), split)


def otsu(case: Case, split: bool) -> np.ndarray:
    """The strokes only say which side of the threshold the objects are on."""
    grey = color.rgb2gray(case.image) if case.image.ndim == 3 else case.image
    grey = filters.gaussian(grey, 1)
    bright = grey[case.seeds == 1].mean() > grey[case.seeds == 2].mean()
    return _numbered((grey > filters.threshold_otsu(grey)) == bright, split)


def forest(case: Case, split: bool) -> np.ndarray:
    """As in scikit-image's example of trainable segmentation, but trained on every stroke pixel."""
    axis = -1 if case.image.ndim == 3 else None
    features = feature.multiscale_basic_features(
        case.image, edges=False, sigma_min=1, sigma_max=16, channel_axis=axis
    )
    trees = RandomForestClassifier(50, max_depth=10, random_state=0)
    future.fit_segmenter(case.seeds, features, trees)
    return _numbered(future.predict_segmenter(features, trees) == 1, split)


def _numbered(mask: np.ndarray, split: bool) -> np.ndarray:
    numbers = measure.label(mask).astype(np.int32)
    if split:
        split_at_necks(numbers, lambda: None)
    return numbers


METHODS = {"segapp": ours, "slipped": with_slips, "otsu": otsu, "forest": forest}
METHODS["sam"] = partial(ours, prior="sam")


def row(method: str, name: str, every: int, only_held: bool) -> str:
    scores, held, seconds = [], [], 0.0
    for case, is_held in [it for it in cases(name) if it[1] or not only_held][::every]:
        started = time.process_time()
        found = METHODS[method](case, name in PARTICLES)
        seconds += time.process_time() - started
        overlap = iou(found > 0, case.truth)
        dice = 2 * overlap / (1 + overlap)
        scores.append(object_scores(found, case.truth) if name in PARTICLES else (dice, 0))
        held.append(is_held)
    whole = np.array(scores)
    third = whole[held] if any(held) else np.full((1, 2), np.nan)
    text = f"{name:8} {method:8} {whole[:, 0].mean():.3f} ({third[:, 0].mean():.3f})"
    if name in PARTICLES:
        text += f"  diameter {np.median(whole[:, 1]):.1%} ({np.median(third[:, 1]):.1%})"
    return f"{text}  {seconds / len(held):.2f} CPU s an image, {len(held)} images"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=["segapp", "otsu", "forest"])
    parser.add_argument("--sets", default=",".join(PARTICLES + THIN))
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--held-out", action="store_true")
    arguments = parser.parse_args()
    keep_on_disk()
    for name in ("nuclei", "tissue"):  # Loads the kernels.
        ours(next(cases(name))[0], True)
    for name in arguments.sets.split(","):
        for method in arguments.methods:
            print(row(method, name, arguments.every, arguments.held_out), flush=True)


if __name__ == "__main__":
    main()
