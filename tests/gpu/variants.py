"""Every variant in which the launchers may compile a CUDA source."""

from itertools import product

from gpu_kernels.modules import NORMS, Variant

_VALUE_TYPES = ("int32", "float64")
# For each file: its kernels, and the types and norms that it is built for.
FILES = {
    "lines": (
        ("count_pairs", "count_diagonals", "count_rows", "count_white_rows"),
        _VALUE_TYPES,
        NORMS,
    ),
    "network": (("link_rows", "count_triangles"), _VALUE_TYPES, NORMS),
    "distances": (("largest_distance",), _VALUE_TYPES, NORMS),
    "ranks": (("count_digits", "choose_digits"), _VALUE_TYPES, NORMS),
    "neighbours": (("find_neighbours", "evolve_neighbours"), _VALUE_TYPES, NORMS[:1]),
    "matches": (("best_matches",), _VALUE_TYPES, NORMS[:1]),
    "reductions": (
        ("line_totals", "growth_totals", "white_totals", "network_totals"),
        ("float64",),
        NORMS[:1],
    ),
}


def all_variants():
    return [
        Variant(file, dtype, norm)
        for file, (_, dtypes, norms) in FILES.items()
        for dtype, norm in product(dtypes, norms)
    ]
