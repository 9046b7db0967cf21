"""The contract that `cpu_fallback` and `gpu_kernels` both meet.

A *batch* is a sequence of contiguous host vectors of any lengths, 0 included. An int64 vector
holds ticks (0 to 2²²), on which all distances are exact. A float64 vector holds finite values,
and its distances are accumulated in float64, first coordinate first, without fused multiply-add.
One batch may hold both.

A kernel's *distance* is the accumulated one: the sum of squares for "euclidean", the sum of sizes
for "manhattan", the largest size for "maximum". A series of N values has n = N − (m−1)·delay
points at dimension m; where n ≤ 0 it has no pairs. `dimensions` and `evolutions` ascend strictly.

Shapes use S for the batch's size, D for the number of dimensions, R for that of limits, and
L = 1 + the longest series' length. An `Array` lives on the backend's device; the reductions turn
such arrays into the few numbers that leave it. Counts, indices and distances agree between
backends to the bit, and reductions to rounding.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = Any  # a NumPy or a CuPy array
Batch = Sequence[NDArray[Any]]


class Backend(Protocol):
    def to_host(self, array: Array) -> NDArray[Any]: ...

    def fault(self) -> str:
        """Why this process can no longer use the backend; empty while it can."""

    def in_batches(self, work: Callable[[slice], None], count: int, bytes_each: int) -> None:
        """Call `work` on slices that cover range(count) in order, as large as suits the device.

        `bytes_each` estimates the memory that `work` needs for one series. After running out of
        memory, `work` is called again on smaller slices, so it must be repeatable.
        `work` may call this in its turn, and so may several threads at once.
        """

    def largest_distance(
        self, batch: Batch, dimensions: Sequence[int], delay: int, norm: str
    ) -> Array:
        """float64 (S, D): the largest distance between two points; 0 with fewer than two."""

    def ranked_distances(
        self,
        batch: Batch,
        dimensions: Sequence[int],
        delay: int,
        norm: str,
        ranks: NDArray[np.int64],
        first_lag: int,
    ) -> NDArray[np.float64]:
        """A host array (S, D, R): the rank-th least distance of the pairs with j − i ≥ `first_lag`.

        `ranks` (S, D, R) ascend along R, from 1 to the number of pairs. Where there is no pair, the
        result is anything.
        """

    def count_pairs(
        self,
        batch: Batch,
        dimensions: Sequence[int],
        delay: int,
        norm: str,
        limits: NDArray[np.float64],
        first_lag: int,
    ) -> Array:
        """int64 (S, D, R): the pairs i < j with j − i ≥ `first_lag` ≥ 1 and distance < limit.

        `limits` (S, D, R) are finite and at least 0, in any order, and whole for ticks.
        """

    def recurrence_lines(
        self,
        batch: Batch,
        dimensions: Sequence[int],
        delay: int,
        norm: str,
        limits: NDArray[np.float64],
        theiler: int,
        theiler_vertical: int,
    ) -> tuple[Array, Array, Array]:
        """Three arrays (S, D, R, L) of whole numbers, on the matrix of distance < limit.

        1. At [k]: the recurrent pairs with j − i = k; 0 for k < `theiler`.
        2. At [l]: the diagonal lines of length l with |i − j| ≥ `theiler`; 0 at [0].
        3. At [l]: the vertical lines of length l, after clearing the cells with
           |i − j| < `theiler_vertical`; 0 at [0].
        """

    def line_totals(
        self,
        counts: tuple[Array, Array, Array],
        min_lines: Sequence[int],
        points: NDArray[np.int64],
        lags: tuple[int, NDArray[np.int64]],
    ) -> NDArray[np.float64]:
        """Reduce those three arrays to a host array (11, S, D, R, min_line).

        For the diagonal lines and then the vertical ones, it holds the cells on all lines; the
        longest line; and, of the lines of at least each `min_line`, their number, their cells, and
        the entropy −Σ p ln p of their lengths.

        Last comes Σ (k − mean k) · (rate at k − rate at the first k) over the lags k from `lags[0]`
        to `lags[1]` (S, D), where the rate is the count over `points` (S, D) − k.
        """

    def white_lines(
        self,
        batch: Batch,
        dimensions: Sequence[int],
        delay: int,
        norm: str,
        limits: NDArray[np.float64],
    ) -> Array:
        """Whole numbers (S, D, R, L). At [l]: the vertical runs of l cells that do not recur."""

    def white_totals(self, lines: Array) -> NDArray[np.float64]:
        """A host array (5, S, D, R): the first five of `line_totals`, for lines of any length."""

    def count_triangles(
        self,
        batch: Batch,
        dimensions: Sequence[int],
        delay: int,
        norm: str,
        limits: NDArray[np.float64],
        first_lag: int,
    ) -> tuple[Array, Array]:
        """Two int64 arrays (S, D, R, L): each point's links, and the triangles that it is in.

        Points are linked if |i − j| ≥ `first_lag` ≥ 1 and distance < limit. It holds a bit for
        each pair, of every dimension and limit.
        """

    def network_totals(self, links: Array, triangles: Array) -> NDArray[np.float64]:
        """A host array (3, S, D, R): the sums over points of t, of p, and of t / p where p > 0.

        A point has t triangles, and p pairs of links.
        """

    def evolved_neighbours(
        self,
        batch: Batch,
        dimensions: Sequence[int],
        delay: int,
        evolutions: Sequence[int],
        count: int,
    ) -> tuple[Array, Array, Array, Array]:
        """Each point's `count` nearest neighbours in the Euclidean norm, nearest first.

        For an evolution time T only the points below n − T are base points or neighbours. A
        neighbour i of k has |i − k| > (m−1)·delay, and ties go to the lower index. Returns
        three arrays of shape (S, D, len(evolutions), count, L), indexed last by k:

        1. int32: i, or −1 where k is no base point or has too few neighbours.
        2. the distance of i and k; 0 where i is −1.
        3. the distance of i + T and k + T; 0 where i is −1.

        The distances are float64. The fourth result is `largest_distance` in the Euclidean norm.
        """

    def growth_totals(
        self,
        batch: Batch,
        dimensions: Sequence[int],
        delay: int,
        evolutions: Sequence[int],
        counts: Sequence[int],
        fractions: Sequence[float],
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Host arrays: totals (3, S, D, T, count, fraction) of those distances, and the largest.

        A distance's root is its *length*. For each point, take the first `counts` (ascending)
        neighbours whose length before is below `fractions` of the largest length. The totals are
        the sum over points of ln(Σ after / Σ before) where both sums are above 0; the number of
        such points; and the sum of all lengths before, whatever the fraction.

        The backend takes as many series at once as suits it.
        """

    def best_matches(self, signal: NDArray[Any], sample: int, scan: int) -> tuple[Array, Array]:
        """For each i < N − scan − sample + 1 (at least one), the best lag in sample..scan.

        A lag's distance is the sum over j < `sample` of (x[i+j] − x[i+j+lag])². Returns the least
        one (float64) and the first lag that attains it (int32).

        To cost the same for any `sample` without subtracting, the sum is split at the first
        multiple b of `sample` above i: terms b−1 down to i, plus terms b up to i+sample−1, each
        part accumulated in that order in float64.
        """
