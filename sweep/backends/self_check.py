"""Small probes through every kernel, compared with what the CPU gave for them.

Those answers are kept in a file, so that checking a GPU compiles no CPU kernel. After a change to
the probes, `python -m sweep.backends.self_check` writes it anew.
"""

import json
from collections.abc import Iterator
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from sweep.backends.protocol import Backend

_EXPECTED = Path(__file__).with_suffix(".json")


def self_check(backend: Backend) -> dict[str, bool]:
    """For each kernel, whether the backend agrees with the CPU."""
    agrees: dict[str, bool] = {}
    pairs = zip(_answers(backend), json.loads(_EXPECTED.read_text("utf-8")), strict=True)
    for (kernel, digest, sums), (_, expected_digest, expected_sums) in pairs:
        is_equal = digest == expected_digest and np.allclose(sums, expected_sums, 1e-11, 1e-11)
        agrees[kernel] = agrees.get(kernel, True) and bool(is_equal)
    return agrees


def _answers(backend: Backend) -> Iterator[tuple[str, str, list[float]]]:
    """For each probe: its kernel, a digest of what must be exact, and sums of what is rounded."""
    for kernel, arguments in _probes():
        found, digest = _as_tuple(getattr(backend, kernel)(*arguments)), sha256()
        for array in found:
            on_host = array if isinstance(array, np.ndarray) else backend.to_host(array)
            digest.update(on_host.astype("<f8").tobytes())
        # Weighted, so that a number in the wrong place shows.
        sums = [
            float((totals.ravel() * np.arange(1, totals.size + 1)).sum())
            for totals in _reduced(backend, kernel, arguments, found)
        ]
        yield kernel, digest.hexdigest()[:16], sums


def _as_tuple(result: Any) -> tuple[Any, ...]:
    return result if isinstance(result, tuple) else (result,)


def _reduced(backend: Backend, kernel: str, arguments: tuple[Any, ...], result: Any) -> list[Any]:
    if kernel == "recurrence_lines":
        points = np.full((2, 2), 150)
        return list(backend.line_totals(result, [1, 3], points, (1, points // 5)))
    if kernel == "white_lines":
        return list(backend.white_totals(*result))
    if kernel == "count_triangles":
        return list(backend.network_totals(*result))
    if kernel == "evolved_neighbours":
        batch, dimensions, delay, evolutions, count = arguments
        totals, _ = backend.growth_totals(batch, dimensions, delay, evolutions, [1, count], [0.1])
        return list(totals)
    return []


def _probes() -> Iterator[tuple[str, tuple[Any, ...]]]:
    """Ticks with ties and real values, long enough to cross warps and blocks."""
    # A triangle with noise, by arithmetic that gives the same bits on every machine.
    beat = np.arange(150)
    wave = 2 + np.abs(beat % 44 - 22) / 1.4 + (beat**3 * 7919 % 1009) / 211
    for series in (np.rint(wave).clip(0).astype(np.int64), wave[:101]):
        batch, dimensions = [series, series[:41].copy()], [1, 3]
        limits = np.broadcast_to([3.0, 10.0, 200.0], (2, 2, 3))
        ranks = np.broadcast_to([1, 40, 500], (2, 2, 3))
        for norm in ("euclidean", "maximum", "manhattan"):
            yield "largest_distance", (batch, dimensions, 2, norm)
            yield "ranked_distances", (batch, dimensions, 2, norm, ranks, 2)
            yield "count_pairs", (batch, dimensions, 2, norm, limits, 2)
            yield "recurrence_lines", (batch, dimensions, 2, norm, limits, 1, 1)
            yield "white_lines", (batch, dimensions, 2, norm, limits)
            yield "count_triangles", (batch, dimensions, 2, norm, limits, 2)
        yield "evolved_neighbours", (batch, dimensions, 2, [1, 3], 3)
        yield "best_matches", (series, 7, 45)
    # Ties among real values, whose neighbours are kept in another way than those of ticks.
    yield "evolved_neighbours", ([np.rint(wave[:70]) / 2], [1], 1, [1], 3)


if __name__ == "__main__":
    import cpu_fallback

    lines = ",\n".join(map(json.dumps, _answers(cpu_fallback)))
    _EXPECTED.write_text(f"[\n{lines}\n]\n", "utf-8")
