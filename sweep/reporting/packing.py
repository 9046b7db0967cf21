"""Numbers on their way into the report."""

import base64
import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def packed(values: ArrayLike, coarse: bool = False) -> dict[str, str]:
    """Float32, with like bytes side by side so that they deflate well. `core.js` unpacks it.

    `coarse` rounds the last byte away, which leaves more digits than a picture shows.
    """
    bits = np.ascontiguousarray(values, "<f4").reshape(-1).view("<u4")
    if coarse:
        bits = (bits + np.uint32(0x80)) & np.uint32(0xFFFFFF00)
    planes = bits.view(np.uint8).reshape(-1, 4).T
    return {"packed": base64.b64encode(zlib.compress(planes.tobytes(), 4)).decode()}


def number(value: Any) -> float | str | None:
    """JSON has neither NaN nor infinity."""
    value = float(value)
    if np.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return None if np.isnan(value) else value
