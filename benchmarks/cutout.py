"""The cut-out's error on real photos whose alpha is known, and its time on a large photo.

python -m benchmarks.cutout [accuracy] [speed]
"""

import sys
from functools import partial

import numpy as np
from scipy import ndimage

from benchmarks.mattes import blob, brushed, composite, fur, layer, real, rough_mask
from benchmarks.report import print_table, timed
from segapp._io.image import SourceImage
from segapp._matting.cut import find_matte
from segapp._matting.finish import cut_out
from segapp._matting.rules import CutoutRules

RULES = CutoutRules()


def cut(image: SourceImage, mask: np.ndarray, rules=RULES, uncertain=None) -> SourceImage:
    return cut_out(image, find_matte(image, mask, rules, uncertain), rules)


def error_ratio(alpha: np.ndarray, photo: np.ndarray, mask=None, uncertain=None) -> float:
    """The summed absolute error of alpha, as a share of the mask's."""
    mask = alpha > 0.5 if mask is None else mask
    found = cut(SourceImage(photo), mask, uncertain=uncertain).pixels[..., 3] / np.float32(255)
    return float(np.abs(found - alpha).sum() / np.abs(mask - alpha).sum())


def accuracy() -> None:
    cases, rows = real(), []
    held = np.array([case.held_out for case in cases])
    for name, mask_of in (("Alpha cut at one half", lambda it: it > 0.5), ("Rough", rough_mask)):
        masks = [mask_of(case.alpha) for case in cases]
        for brush in (False, True):
            errors = np.array(
                [
                    error_ratio(it.alpha, it.photo, mask, brushed(it.alpha, mask) & brush)
                    for it, mask in zip(cases, masks, strict=True)
                ]
            )
            figures = (errors.mean(), errors[held].mean(), errors.max())
            rows.append([name, "Yes" if brush else "No", *(f"{it:.2f}" for it in figures)])
    print_table(["Mask", "Brush", "All 14", "The 4 held out", "Worst"], rows)


def speed() -> None:
    """Beside scipy's distance transform of the mask, with which any trimap of it would begin."""
    shape, rows = (4000, 6000), []
    front, back = layer("chelsea", shape), layer("rocket", shape)
    for name, alpha in (("Blur of 1.5 px", blob(shape, 1.5)), ("Fur, 60 px", fur(shape, 60, 6000))):
        photo, mask = composite(alpha, front, back), alpha > 0.5
        cutout, ours = timed(partial(cut, SourceImage(photo), mask))
        peer = timed(partial(ndimage.distance_transform_edt, mask))[1]
        error = np.abs(cutout.pixels[..., 3] / np.float32(255) - alpha).sum()
        error /= np.abs(mask - alpha).sum()
        rows.append([name, f"{error:.2f}", f"{ours:.1f} s", f"{peer:.1f} s", f"{ours / peer:.1f}"])
    print_table(["Edge at 24 MP", "Error", "Time", "One distance transform", "Ratio"], rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("accuracy", "speed"):
        {"accuracy": accuracy, "speed": speed}[part]()
