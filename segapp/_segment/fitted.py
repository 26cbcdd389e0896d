"""The weight of each cue, as printed by `python -m benchmarks.fit`."""

STROKES_FIRST = {
    "colour": 0.16,
    "astray": 0.41,
    "hue": 0.84,
    "walk": 0.66,
    "look": 0.48,
    "plain look": 0.87,
    "look nearby": -1.45,
    "unlike surround": 0.65,
    "far from surround": 0.57,
    "walled from surround": 0.44,
}
STROKES_SECOND = {
    "hue": 0.52,
    "look nearby": -0.47,
    "far from surround": 0.18,
    "first": 0.41,
    "colour": 0.09,
    "astray": 0.47,
    "poll": 0.33,
    "size": 0.35,
}
BOX_FIRST = {
    "bias": 1.44,
    "colour": 0.48,
    "walled": 1.68,
    "rare": -1.2,
    "rarer": 1.64,
    "more walled": 0.74,
    "more unlike": 0.27,
    "more unlike rim": 0.67,
    "hue": 0.72,
}
BOX_SECOND = {
    "bias": 0.4,
    "walled": -1.07,
    "more unlike": -0.6,
    "hue": 0.41,
    "first": 0.15,
    "colour": 0.12,
    "poll": 0.42,
    "astray": 0.48,
    "walk": 0.57,
    "gap": 1.0,
    "fills gap": 0.94,
}
