"""Fits the numbers in `assets/region-classifiers.json`.

`python -m benchmarks.fit` takes about five minutes. Give it any of `boundary`, `strokes`, `box` and
`correction` to fit only those; each builds on the ones before it. With `--without SET` it writes
nothing, and shows how a fit without that whole data set does on it.
"""

import argparse
import json
import re

import numpy as np
from sklearn.linear_model import LogisticRegression

from benchmarks import fit_examples, fit_loss
from benchmarks.fit_examples import Example, by_region, cases_of
from benchmarks.fit_loss import Batch
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.region_graph import RegionGraph
from segapp._segment.terms.regions import CLASSIFIERS, Classifier, Features, classifiers, stacked

SAMPLES = 200
ROUNDS = {"strokes": 2, "objects alone": 2, "no background": 2, "box": 3, "correction": 1}
UNITS = {"box": 6, "correction": 8}
DECAY = {"no background": 3e-4, "box": 3e-4, "correction": 5e-4}
USUAL_DECAY = 1e-3


def fit_boundary(without: str | None) -> list[float]:
    """A logistic regression of whether two neighbouring regions have different labels."""
    features, answers = [], []
    for source in sorted({"grabcut", "graz"} - {without}):
        for case in cases_of(source):
            crop = ImageCache(case.image).whole
            graph = RegionGraph(crop.regions, [0] * 7)
            ends = by_region(crop, case.truth, int(case.truth.max())).argmax(axis=0)[graph.pairs]
            # A background holds outlines of its own, which the truth does not show.
            known = (ends == 0).any(axis=0) if case.box else np.ones(ends.shape[1], bool)
            features.append(graph.boundary_features()[:, known].T)
            answers.append((ends[0] != ends[1])[known])
    # Outlines are rare, and missing one does more harm than seeing one too many.
    model = LogisticRegression(class_weight={False: 1, True: 5})
    model.fit(np.concatenate(features), np.concatenate(answers))
    return np.append(model.coef_, model.intercept_).astype(float).round(2).tolist()


def sampled(example: Example, features: Features, labels: int) -> Batch:
    """One case's part of a batch: regions drawn by size and by doubt, padded to so many labels."""
    estimate, truth = example.estimate, example.truth
    doubt = (truth * (1 - estimate.belief + 0.03 + 0.2 * (example.scored[:, None] > 0))).sum(axis=0)
    is_free = ~estimate.sources.any(axis=0)
    if estimate.name == "correction":  # What is far from the mark is seldom in doubt.
        doubt = truth.sum(axis=0) / (1 + np.exp(2 * features["distance from mark"][0]))
    chances = doubt * is_free + 1e-12
    chances /= chances.sum()
    count = SAMPLES * (1 if labels == 2 else 2)
    drawn = np.searchsorted(chances.cumsum(), (np.arange(count) + 0.5) / count)
    inputs = stacked(features, features)[..., drawn]
    if estimate.name not in UNITS:
        surround = estimate.surround
        inputs = np.concatenate([inputs * surround, inputs * (1 - surround)])
    missing = labels - len(truth)
    return Batch(
        np.pad(inputs.transpose(1, 2, 0), [(0, missing), (0, 0), (0, 0)], "edge"),
        np.pad((truth * is_free / chances / count)[:, drawn], [(0, missing), (0, 0)]),
        np.pad(estimate.sources @ truth.T, (0, missing)),
        np.pad(example.importance * example.scored, (0, missing)),
    )


def fitted(part: str, examples: list[Example], features: list[Features]) -> Classifier:
    labels, names = max(len(example.truth) for example in examples), list(features[0])
    parts = [sampled(*pair, labels) for pair in zip(examples, features, strict=True)]
    batch = Batch(*(np.array(field, np.float32) for field in zip(*parts, strict=True)))
    decay = DECAY.get(part, USUAL_DECAY)
    if part in UNITS:
        loss = fit_loss.gain_loss if part == "correction" else fit_loss.iou_loss
        return fit_loss.network(batch, names, UNITS[part], decay, loss)
    weights = fit_loss.regression(batch, decay).reshape(2, -1).T
    return dict(zip(names, weights.round(2).tolist(), strict=True))


def fit_rounds(part: str, examples: list[Example], without: str | None) -> list[Classifier]:
    """Fit each round on the beliefs that the rounds before it leave, and print the scores."""
    found, taught = [], [i for i, example in enumerate(examples) if example.source != without]
    for _ in range(ROUNDS[part]):
        features = [example.estimate.features() for example in examples]
        found.append(fitted(part, [examples[i] for i in taught], [features[i] for i in taught]))
        scores: dict[str, list[float]] = {}
        for example, own in zip(examples, features, strict=True):
            example.estimate.update(example.estimate.classified(found[-1], own))
            scores.setdefault(f"{example.source} {example.marks}", []).append(example.score())
        print(f"{part}:", "; ".join(f"{key} {np.mean(x):.3f}" for key, x in scores.items()))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["boundary", "strokes", "box", "correction"])
    parser.add_argument("--without", choices=["grabcut", "clutter", "coco", "pedestrians", "nuts"])
    options, weights = parser.parse_args(), classifiers()
    if "boundary" in options.parts:
        weights["boundary"] = fit_boundary(options.without)
    for part, make in (
        ("strokes", fit_examples.stroke_examples),
        ("box", fit_examples.box_examples),
    ):
        examples = [each for each in make() if each.scored.any()] if part in options.parts else []
        for name in dict.fromkeys(example.estimate.name for example in examples):
            own = [example for example in examples if example.estimate.name == name]
            weights[name] = fit_rounds(name, own, options.without)
    examples = []
    # The second half of the users correct what the first fit gets wrong (DAgger).
    for seed in range(2 if "correction" in options.parts else 0):
        examples += [each for each in fit_examples.correction_examples(seed) if each.scored.any()]
        weights["correction"] = fit_rounds("correction", examples, options.without)
    if not options.without:
        write(weights)


def write(weights: dict) -> None:
    """Write the file with one line for each list of numbers."""
    text = json.dumps(weights, indent=1)
    text = re.sub(r"\[[-\d.,e\s]+\]", lambda row: "".join(row[0].split()), text)
    CLASSIFIERS.write_text(text + "\n", "utf-8")


if __name__ == "__main__":
    main()
