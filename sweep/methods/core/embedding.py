"""What the methods on delay vectors share: their keys, and distances in the kernels' terms."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sweep.arrays import Floats, Whole
from sweep.series.batch import SeriesBatch
from sweep.series.lattice import TIE
from sweep.settings.keys import Key, whole

DIMENSION = Key("dimension", whole(1, 512), "embedding dimension")
DELAY = Key("delay", whole(1), "embedding delay", 1, "beats")

# Where some values lie on the axis `dimension` and on one other, each in ascending order.
Positions = tuple[list[int], list[int]]

# One series' counts are computed in parts of about this many bytes.
_PART_BYTES = 2**26


def point_counts(batch: SeriesBatch, dimensions: Sequence[int], delay: int) -> Whole:
    """(series, dimension): the number of delay vectors, 0 or less where there is none."""
    return batch.lengths[:, None] - (np.array(dimensions) - 1) * delay


def from_accumulated(distance: Any, norm: str) -> Any:
    """A kernel's distance as a length in `SeriesBatch.points`."""
    return np.sqrt(distance) if norm == "euclidean" else distance


def limits_for(radii: Floats, batch: SeriesBatch, norm: str, inclusive: bool) -> Floats:
    """The kernels' strict limits for radii (series, ...) that are given in `SeriesBatch.points`."""
    edge = np.minimum(radii, 1e150) * (1 + TIE if inclusive else 1 - TIE)
    if norm == "euclidean":
        edge = edge * edge
    on_lattice = batch.lattices.found
    whole = np.floor(edge) + 1 if inclusive else np.ceil(edge)
    if not on_lattice.all():
        real = edge[~on_lattice]
        whole[~on_lattice] = np.nextafter(real, np.inf) if inclusive else real
    return whole


def grid_parts(
    dimensions: Sequence[int], others: Sequence[float], bytes_each: int
) -> Iterator[tuple[Positions, int]]:
    """Parts of dimensions × another axis that bound the memory, each with its number of cells.

    `bytes_each` is what one series needs at one value of each axis.
    """
    for other_part in _ascending_parts(others, bytes_each):
        for part in _ascending_parts(dimensions, bytes_each * len(other_part)):
            yield (part, other_part), len(part) * len(other_part)


def _ascending_parts(values: Sequence[Any], bytes_each: int) -> Iterator[list[int]]:
    order = sorted(range(len(values)), key=values.__getitem__)
    size = max(1, _PART_BYTES // max(1, bytes_each))
    for start in range(0, len(order), size):
        yield order[start : start + size]
