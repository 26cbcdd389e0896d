"""Fits every number in `assets/region-classifiers.json`, on the two thirds that are not held out.

`python -m benchmarks.fit` takes about five minutes. Give it any of `boundary`, `strokes`, `box` and
`correction` to fit only those; each builds on the ones before it. With `ablate` it writes nothing,
and prints the held-out loss without each kind of feature.
"""

import json
import re
import sys
import warnings

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier

from benchmarks import datasets, fit_examples
from benchmarks.fit_examples import Example, by_region
from benchmarks.scores import held_out
from segapp._segment.image.cache import ImageCache
from segapp._segment.image.region_graph import RegionGraph
from segapp._segment.terms.regions import NETWORKS, Features, log_odds, networks

SAMPLES, DECAY, EPOCHS = 150, 7e-4, 15
UNITS = {"strokes": 8, "box": 12, "correction": 12}
ROUNDS = {"strokes": 2, "box": 3}
# Until there is a network, a mark takes a disc about as wide as it is deep.
DISC = {"features": {"distance from mark": [-9, 9, -1]}, "biases": [0.5], "output": [5], "bias": 0}

Samples = tuple[np.ndarray, np.ndarray]  # Features (n, F), and whether the label is right (n,)


def fit_boundary() -> list[float]:
    """A logistic regression of whether two neighbouring regions have different labels."""
    features, answers = [], []
    for cases in (datasets.grabcut(), datasets.graz()):
        for case, held in zip(cases, held_out(cases), strict=True):
            if not held:
                crop = ImageCache(case.image).whole
                graph = RegionGraph(crop.regions, [0] * 7)
                ends = by_region(crop, case.truth, int(case.truth.max())).argmax(axis=0)[
                    graph.pairs
                ]
                # A background holds outlines of its own, which the truth does not show.
                known = (ends == 0).any(axis=0) if case.box else np.ones(ends.shape[1], bool)
                features.append(graph.boundary_features()[:, known].T)
                answers.append((ends[0] != ends[1])[known])
    # Outlines are rare, and missing one does more harm than seeing one too many.
    model = LogisticRegression(class_weight={False: 1, True: 5})
    model.fit(np.concatenate(features), np.concatenate(answers))
    return np.append(model.coef_, model.intercept_).astype(float).round(2).tolist()


def sampled(example: Example, features: Features, rng: np.random.Generator) -> Samples:
    """Pixels, drawn by the harm that getting them wrong would do."""
    stacked = np.array(np.broadcast_arrays(*features.values()), np.float32)
    harm = example.harm * ~example.estimate.sources.any(axis=0) * example.truth.any(axis=0) + 1e-12
    count = int(SAMPLES * example.importance * min(harm.sum(), 8) ** 0.5)
    regions = rng.choice(len(harm), count, p=harm / harm.sum())
    truth = example.truth[:, regions] / np.maximum(example.truth[:, regions].sum(axis=0), 1)
    true = (truth.cumsum(axis=0) > rng.random(count)).argmax(axis=0)
    if stacked.shape[1] == 1:
        return stacked[:, 0, regions].T, true == 1
    # Half of the rows are true labels, and the others their likeliest rivals.
    doubt = example.estimate.belief[:, regions] + 1e-3 * rng.random(truth.shape)
    doubt[true, np.arange(count)] = -1
    answers = rng.random(count) < 0.5
    return stacked[:, np.where(answers, true, doubt.argmax(axis=0)), regions].T, answers


def trained(names: list[str], x: np.ndarray, y: np.ndarray, units: int) -> dict:
    low, high = np.quantile(x[::7], [0.001, 0.999], axis=0).astype(np.float32)
    x = np.clip(x, low, high)
    mean, scale = x.mean(axis=0), x.std(axis=0) + np.float32(1e-3)
    model = MLPClassifier(
        (units,),
        "tanh",
        alpha=1000 * DECAY,
        batch_size=1000,
        random_state=0,
        warm_start=True,
        n_iter_no_change=99,
    )
    with warnings.catch_warnings(action="ignore"):
        for rate, epochs in ((0.01, EPOCHS), (0.001, 3)):
            model.set_params(learning_rate_init=rate, max_iter=epochs).fit((x - mean) / scale, y)
    table = np.column_stack([low, high, model.coefs_[0] / scale[:, None]]).astype(float).round(3)
    return {
        "features": dict(zip(names, table.tolist(), strict=True)),
        "biases": (model.intercepts_[0] - mean @ table[:, 2:]).round(3).tolist(),
        "output": model.coefs_[1][:, 0].astype(float).round(3).tolist(),
        "bias": round(float(model.intercepts_[1][0]), 3),
    }


def fitted(part: str, names: list[str], samples: list[tuple[bool, Samples]]) -> dict:
    (x, y), (held_x, held_y) = (
        map(np.concatenate, zip(*(s for held, s in samples if held == wanted), strict=True))
        for wanted in (False, True)
    )
    kinds = dict.fromkeys(re.sub(r" of rival$| (from )?(rest|mark|label)$", "", n) for n in names)
    for kind in [*(kinds if "ablate" in sys.argv else ()), "no feature"]:
        kept = [i for i, name in enumerate(names) if not name.startswith(kind)]
        network = trained([names[i] for i in kept], x[:, kept], y, UNITS[part])
        odds = log_odds(network, dict(zip(names, held_x.T[:, None], strict=True)))[0]
        loss = np.logaddexp(0, np.where(held_y, -odds, odds)).mean()
        print(f"{part}, without {kind}: held-out loss {loss:.4f}", flush=True)
    return network


def best_lean(network: dict, examples: list[Example], features: list[Features]) -> float:
    """IoU is highest if doubtful regions lean to the object."""
    leans, scores = (0.0, 0.25, 0.5, 0.75), np.zeros(4)
    for example, each in list(zip(examples, features, strict=True))[::2]:
        if not example.held:
            odds = log_odds(network, each)
            for i, lean in enumerate(leans):
                example.estimate.update(odds + lean)
                scores[i] += example.importance * example.score()
    return leans[scores.argmax()]


def fit_rounds(part: str, examples: list[Example]) -> list[dict]:
    rng, found = np.random.default_rng(0), []
    for _ in range(ROUNDS[part]):
        features = [example.estimate.features() for example in examples]
        samples = [
            (e.held, sampled(e, each, rng)) for e, each in zip(examples, features, strict=True)
        ]
        found.append(fitted(part, list(features[0]), samples))
        if part == "box" and len(found) == ROUNDS[part]:
            found[-1]["bias"] += best_lean(found[-1], examples, features)
        scores: dict[str, tuple[list, list]] = {}
        for example, each in zip(examples, features, strict=True):
            example.estimate.update(log_odds(found[-1], each))
            scores.setdefault(example.group, ([], []))[int(example.held)].append(example.score())
        for group, (seen, held) in scores.items():
            print(f"  {group}: {np.mean(seen):.3f}, held out {np.mean(held):.3f}", flush=True)
    return found


def fit_correction() -> list[dict]:
    """Each fit's own mistakes give more examples for the next (DAgger)."""
    rng, samples = np.random.default_rng(0), []
    networks()["correction"] = [DISC]
    for share in (4, 1):
        for example in fit_examples.correction_examples(rng, share):
            features = example.estimate.features()
            samples.append((example.held, sampled(example, features, rng)))
        networks()["correction"] = [fitted("correction", list(features), samples)]
    return networks()["correction"]


def main() -> None:
    parts = {
        "boundary": fit_boundary,
        "strokes": lambda: fit_rounds("strokes", list(fit_examples.stroke_examples())),
        "box": lambda: fit_rounds("box", list(fit_examples.box_examples())),
        "correction": fit_correction,
    }
    for part in [part for part in parts if part in sys.argv] or parts:
        networks()[part] = parts[part]()
        if "ablate" not in sys.argv:
            # One line for each list of numbers.
            text = json.dumps(networks(), indent=1)
            text = re.sub(r"\[[-\d.,e\s]+\]", lambda row: "".join(row[0].split()), text)
            NETWORKS.write_text(text + "\n", "utf-8")


if __name__ == "__main__":
    main()
