"""The kernels for the CPU. This module is a backend in the sense of `sweep.backends.protocol`."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from cpu_fallback.distances import largest_distance
from cpu_fallback.matches import best_matches
from cpu_fallback.neighbours import evolved_neighbours, growth_totals
from cpu_fallback.network import count_triangles, network_totals
from cpu_fallback.ranks import ranked_distances
from cpu_fallback.recurrence import count_pairs, recurrence_lines, recurrence_matrix, white_lines
from cpu_fallback.reductions import line_totals, white_totals

__all__ = [
    "best_matches",
    "count_pairs",
    "count_triangles",
    "evolved_neighbours",
    "fault",
    "growth_totals",
    "in_batches",
    "largest_distance",
    "line_totals",
    "network_totals",
    "ranked_distances",
    "recurrence_lines",
    "recurrence_matrix",
    "to_host",
    "white_lines",
    "white_totals",
]

_BATCH_BYTES = 2**22


def to_host(array: Any) -> NDArray[Any]:
    return array


def fault() -> str:
    return ""


def in_batches(work: Callable[[slice], None], count: int, bytes_each: int) -> None:
    """As many series as keep their counts in cache, which spreads the cost of Python's calls."""
    size = max(1, _BATCH_BYTES // bytes_each)
    for start in range(0, count, size):
        work(slice(start, min(start + size, count)))
