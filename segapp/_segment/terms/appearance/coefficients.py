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
    "bias": -1.80,
    "mixtures": 0.11,
    "filters": -0.17,
    "filters nearby": 1.33,
    "filters around": 1.93,
    "in line": 0.91,
    "signal": 0.19,
    "half height": 0.23,
    "below top": -0.43,
    "above foot": -0.10,
    "ridge": 0.31,
    "wide ridge": -0.34,
}
