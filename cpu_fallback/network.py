"""The links and triangles of recurrence networks. A triangle is a bit that two rows share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.recurrence import link_rows
from cpu_fallback.streams import Words
from sweep_jit import kernel
from sweep_jit.bits import add_bit_counts, bit_count, both, pop_lowest_bit, total
from sweep_jit.simd import get, load, put, repeat

Whole = NDArray[np.int64]


def count_triangles(
    batch: Sequence[NDArray[Any]],
    dimensions: Sequence[int],
    delay: int,
    norm: str,
    limits: NDArray[np.float64],
    first_lag: int,
) -> tuple[Whole, Whole]:
    links, triangles = np.zeros((2, *limits.shape, 1 + max(map(len, batch))), np.int64)
    for index, series in enumerate(batch):
        plots = link_rows(series, dimensions, delay, norm, limits[index], first_lag)
        for cell in np.ndindex(limits.shape[1:]):
            _count(plots[cell].ravel(), plots.shape[-1], links[index][cell], triangles[index][cell])
    return links, triangles


def network_totals(links: Whole, triangles: Whole) -> NDArray[np.float64]:
    totals = np.zeros((3, *links.shape[:-1]))
    width = links.shape[-1]
    _add_up(links.reshape(-1, width), triangles.reshape(-1, width), totals.reshape(3, -1))
    return totals


@kernel
def _count(rows: Words, words: int, links: Whole, triangles: Whole) -> None:
    """Each link to an earlier node is taken once, and its common neighbours count at both ends."""
    nodes, zero = len(rows) // words, repeat(rows, 0, 8)
    for node in range(nodes):
        start = node * words
        for word in range(words):
            links[node] += bit_count(get(rows, start + word))
        for word in range(node // 64 + 1):
            neighbours = get(rows, start + word)
            if word == node // 64:
                neighbours &= (np.uint64(1) << np.uint64(node % 64)) - np.uint64(1)
            at_node = 0
            while neighbours:
                position, neighbours = pop_lowest_bit(neighbours)
                other, shared = 64 * word + position, zero
                for at in range(0, words, 8):
                    common = both(load(rows, start + at, 8), load(rows, other * words + at, 8))
                    shared = add_bit_counts(shared, common)
                count = total(shared)
                at_node += count
                put(triangles, other, get(triangles, other) + count)
            triangles[node] += at_node
    for node in range(nodes):
        triangles[node] //= 2  # each has two links at a node


@kernel
def _add_up(links: Whole, triangles: Whole, totals: NDArray[np.float64]) -> None:
    for cell in range(len(links)):
        for node in range(links.shape[1]):
            triples = links[cell, node] * (links[cell, node] - 1) // 2
            if triples:
                totals[0, cell] += triangles[cell, node]
                totals[1, cell] += triples
                totals[2, cell] += triangles[cell, node] / triples
