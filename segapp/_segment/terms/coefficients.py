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
    "bias": 0.45,
    "depth": 1.09,
    "beyond": -0.35,
    "deeper": -0.6,
    "far from label": -0.09,
    "unlike rest": 0.81,
    "walled": -0.66,
    "walled from rest": 0.61,
    "astray": 0.55,
    "poll": 0.3,
    "had": -0.16,
}
CORRECTION_PIXELS = {
    "bias": -1.72,
    "regions": 0.86,
    "depth": 0.9,
    "far": 0.51,
    "beyond": -0.11,
    "far from label": -0.18,
    "deeper": -0.44,
    "walled": -0.54,
    "colour": 0.44,
}
