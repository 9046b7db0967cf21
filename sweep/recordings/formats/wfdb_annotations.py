"""Decoding a WFDB annotation file; `wfdb.rdann` takes seconds for a day of beats.

The file is a stream of 16-bit words: a code in the upper six bits, and the samples since the last
annotation in the lower ten. Codes from 59 on are no annotations, but add to one.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Flags, Whole
from sweep.errors import InputError
from sweep_jit import compiled

# Each code's symbol, at its position.
SYMBOLS = ' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'
_SKIP, _SUBTYPE, _NOTE = 59, 61, 63


@dataclass(frozen=True, eq=False)
class Annotations:
    samples: Whole
    codes: NDArray[np.uint8]
    subtypes: Whole
    note_starts: Whole  # in `content`
    note_sizes: Whole
    content: bytes

    def are(self, symbols: Iterable[str]) -> Flags:
        found = np.zeros(len(self.codes), bool)
        for symbol in symbols:
            found |= self.codes == SYMBOLS.index(symbol)
        return found

    def note(self, index: int) -> str:
        start = self.note_starts[index]
        return self.content[start : start + self.note_sizes[index]].decode("latin-1")

    @cached_property
    def rhythms(self) -> list[tuple[int, str]]:
        """The sample at which each begins, and its name without the bracket."""
        changes = np.flatnonzero(self.are("+") & (self.note_sizes > 1)).tolist()
        notes = ((int(self.samples[index]), self.note(index)) for index in changes)
        return [(sample, note[1:].strip("\0 ")) for sample, note in notes if note[0] == "("]

    @property
    def rate(self) -> float | None:
        """The ticks a second, if a note at the start gives them."""
        notes = map(self.note, np.flatnonzero(self.are('"') & (self.samples == 0)).tolist())
        found = re.search(r"## time resolution: (\d+\.?\d*)", "\n".join(notes))
        return float(found[1]) if found else None


def decode_annotations(content: bytes) -> Annotations:
    words = np.frombuffer(content, "<u2", len(content) // 2).astype(np.int64)
    fields = np.zeros((5, len(words)), np.int64)
    if len(content) % 2 or (count := _decode(words, fields)) < 0:
        raise InputError("it is cut short, or holds no WFDB annotations.")
    samples, codes, subtypes, note_starts, note_sizes = fields[:, :count]
    return Annotations(samples, codes.astype(np.uint8), subtypes, note_starts, note_sizes, content)


@compiled
def _decode(words: Whole, fields: Whole) -> int:
    """Fill the fields of `Annotations`. Gives their count, or -1 if the closing word is missing."""
    at = count = sample = 0
    while at < len(words) - 1:
        code, number = words[at] >> 10, words[at] & 1023
        at += 1
        if code == _SKIP:
            if at + 2 > len(words):
                return -1
            sample += int(np.int32(words[at] << 16 | words[at + 1]))
            at += 2
        elif code == _NOTE:
            if count:
                fields[3, count - 1], fields[4, count - 1] = 2 * at, number
            at += (number + 1) // 2
        elif code == _SUBTYPE and count:
            fields[2, count - 1] = np.int8(number & 255)
        elif code < _SKIP:
            sample += number
            fields[0, count], fields[1, count] = sample, code
            count += 1
    return count if at == len(words) - 1 and words[at] == 0 else -1
