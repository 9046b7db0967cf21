"""How large the tiles of a scan are, and whether its plots are nested.

In the maximum norm, a pair recurs in one more dimension if it recurs now and a delay later. So if
all dimensions have the same limits, their plots are *nested*: only the first needs distances, and
each other one is the last ANDed with a shifted copy of itself.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from numba.extending import register_jitable
from numpy.typing import NDArray

from cpu_fallback.comparing import BLOCK_WORDS

# Larger tiles mean fewer short loops. But their distances must stay in the second cache, and a
# stream with its runs in the first.
_TILE_BYTES, _TILE_WORDS = 2**18, 2**10
# Tiles of nested rows overlap, so they gain from more. Each coordinate whose distances are spared
# makes up for so many words, as far as 32 MB of float64.
_WORDS_FOR_A_COORDINATE, _MOST_NESTED_WORDS = 2**12, 2**16


class Tiling(NamedTuple):
    words: int  # the most that a tile has, in whole blocks
    is_nested: bool


@register_jitable(inline="always")
def line_words(length: int, delay: int, is_nested: bool) -> int:
    """With a spacing after it, so that neither a run nor a shift reaches into the next line."""
    return (length + (delay if is_nested else 1) + 63) // 64


def choose_tilings(
    length: int,
    lane_bytes: int,
    dimensions: Sequence[int],
    delay: int,
    norm: str,
    limits: NDArray[Any],
    may_nest_rows: bool,
) -> tuple[Tiling, Tiling]:
    """Of the diagonals and of the rows."""
    spared = dimensions[-1] - dimensions[0]  # the coordinates that nesting skips
    would_gain = spared > 0 and 4 * delay < length  # a nested line is padded by the delay
    are_nested = norm == "maximum" and would_gain and bool((limits == limits[0]).all())
    row_words = line_words(length, delay, are_nested)
    words = max(row_words, min(_TILE_BYTES // (64 * lane_bytes), _TILE_WORDS))
    words += -words % BLOCK_WORDS
    lent_words = spared * delay * row_words
    most_words = min(spared * _WORDS_FOR_A_COORDINATE, _MOST_NESTED_WORDS)
    # A tile must hold the rows that it only lends, and at least as many of its own.
    if not (are_nested and may_nest_rows) or 2 * lent_words > most_words:
        return Tiling(words, are_nested), Tiling(words, False)
    roomy = 2 ** (8 * lent_words).bit_length()  # rounded up, so that series share their scratch
    return Tiling(words, True), Tiling(min(max(words, roomy), most_words), True)
