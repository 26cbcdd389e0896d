"""The weight of each cue, from `benchmarks.fit` and `benchmarks.fit_corrections`."""

STROKES_FIRST = {
    "colour": 0.15,
    "astray": 0.51,
    "walk by look": 0.89,
    "poll": 0.38,
    "hue": 0.93,
    "walk": 0.44,
    "look": 0.13,
    "look nearby": -0.97,
    "unlike surround": 0.55,
    "far from surround": 0.36,
    "walled from surround": 0.38,
}
STROKES_SECOND = {
    "hue": 0.5,
    "look nearby": -0.44,
    "far from surround": 0.1,
    "first": 0.41,
    "colour": 0.11,
    "astray": 0.55,
    "poll": 0.22,
    "size": 0.23,
}
BOX_FIRST = {
    "bias": 1.41,
    "colour": 0.47,
    "walled": 1.68,
    "rare": -1.19,
    "rarer": 1.64,
    "more walled": 0.71,
    "more unlike": 0.26,
    "more unlike rim": 0.68,
    "hue": 0.74,
}
BOX_SECOND = {
    "bias": 0.41,
    "walled": -1.1,
    "more unlike": -0.64,
    "hue": 0.44,
    "first": 0.15,
    "colour": 0.11,
    "poll": 0.41,
    "astray": 0.51,
    "walk": 0.58,
    "gap": 1.02,
    "fills gap": 0.92,
}
CORRECTION_REGIONS = {
    "bias": 0.08,
    "depth": 0.67,
    "beyond": -0.41,
    "deeper": -0.58,
    "far from label": -0.26,
    "unlike rest": 0.43,
    "walled": -0.57,
    "walled from rest": 0.36,
    "astray": 0.69,
    "poll": 0.59,
    "had": -0.12,
}
CORRECTION_PIXELS = {
    "bias": -1.39,
    "regions": 0.72,
    "depth": 1.31,
    "far": 0.14,
    "beyond": 0.26,
    "far from label": -0.35,
    "deeper": -0.67,
    "walled": -0.63,
    "colour": 0.39,
}
