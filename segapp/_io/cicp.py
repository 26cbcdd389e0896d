"""Makes an ICC profile for colours that a file names by number.

HEIC, AVIF, PNG and videos may give the code points of ITU-T H.273 (CICP, or `nclx`) in place of
a profile. Everything else in segapp knows only profiles.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

_D65 = (0.3127, 0.3290)
_P3 = (0.680, 0.320, 0.265, 0.690, 0.150, 0.060)
# The white point, and x and y of red, green and blue. Other primaries are close to sRGB's.
_SRGB = (_D65, (0.640, 0.330, 0.300, 0.600, 0.150, 0.060))
_PRIMARIES = {
    9: (_D65, (0.708, 0.292, 0.170, 0.797, 0.131, 0.046)),  # BT.2020
    11: ((0.314, 0.351), _P3),  # DCI-P3
    12: (_D65, _P3),  # Display P3
}
_PQ, _HLG = 16, 18
_GAMMAS = {5: 2.8, 8: 1.0, 17: 2.6}
_KNEE = 0.8  # Brighter parts of an HDR picture are compressed into what is left.


def profile_for(primaries: int, transfer: int, name: str, notes: list[str]) -> bytes | None:
    """The ICC profile, or None for sRGB and for colours that are not specified."""
    if transfer in (_PQ, _HLG):
        notes.append(f"{name} has a high dynamic range; its highlights are shown compressed.")
    elif primaries not in _PRIMARIES and transfer not in _GAMMAS:
        return None
    return _profile(primaries, transfer)


@lru_cache(maxsize=8)
def _profile(primaries: int, transfer: int) -> bytes:
    from imagecodecs import cms_profile

    white, corners = _PRIMARIES.get(primaries, _SRGB)
    light = _linear(np.linspace(0, 1, 1024), transfer)
    return cms_profile(
        "rgb",
        whitepoint=(*white, 1.0),
        primaries=[part for at in (0, 2, 4) for part in (*corners[at : at + 2], 1.0)],
        transferfunction=np.rint(light * 65535).astype(np.uint16),
    )


def _linear(signal: NDArray, transfer: int) -> NDArray:
    """Light from 0 to 1. Players show the curves of ordinary video as sRGB's."""
    if transfer in _GAMMAS:
        return signal ** _GAMMAS[transfer]
    if transfer == _PQ:  # SMPTE ST 2084, with BT.2408's white of 203 cd/m² as 1.
        root = signal ** (1 / 78.84375)
        ratio = np.maximum(root - 0.8359375, 0) / (18.8515625 - 18.6875 * root)
        light = ratio ** (1 / 0.1593017578125) * 10_000 / 203
    elif transfer == _HLG:  # BT.2100, whose white is at a signal of 0.75.
        upper = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
        light = np.where(signal <= 0.5, signal**2 / 3, upper) / 0.26496
    else:
        return np.where(signal <= 0.04045, signal / 12.92, ((signal + 0.055) / 1.055) ** 2.4)
    return np.where(
        light <= _KNEE, light, _KNEE + (1 - _KNEE) * np.tanh((light - _KNEE) / (1 - _KNEE))
    )
