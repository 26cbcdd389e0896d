"""The weight of each cue, from `benchmarks.fit_similar`."""

COMPACT = {
    "bias": -0.23,
    "mixtures": 0.84,
    "filters": -0.20,
    "filters nearby": 0.72,
    "filters around": 0.88,
    "in line": -0.49,
    "signal": 0.01,
    "half height": 0.79,
    "below top": -0.31,
    "above foot": 0.56,
    "ridge": 0.97,
    "wide ridge": 0.18,
}

THIN = {
    "bias": -1.54,
    "mixtures": 0.31,
    "filters": 0.29,
    "filters nearby": 0.80,
    "filters around": 1.93,
    "in line": 1.30,
    "signal": 0.15,
    "half height": 0.27,
    "below top": -0.56,
    "above foot": -0.08,
    "ridge": 0.60,
    "wide ridge": -0.36,
}
