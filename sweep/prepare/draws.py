"""Random draws that depend on nothing but a series, the study's seed, and the number of a stream.

Stream 0 filters, and the others make surrogates.
"""

from collections.abc import Sequence
from hashlib import sha256

import numpy as np

from sweep.arrays import Floats

Seeds = list[list[int]]


def seeds_for(values: Floats, seed: int, streams: Sequence[int]) -> Seeds:
    """For each stream, what `np.random.default_rng` is to be given."""
    digest = int.from_bytes(sha256(np.ascontiguousarray(values, "<f8").data).digest()[:16])
    return [[digest, seed, stream] for stream in streams]
