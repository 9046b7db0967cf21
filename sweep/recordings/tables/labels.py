"""Beat labels in a table, and the intervals that they mark."""

from collections.abc import Sequence
from dataclasses import dataclass
from unicodedata import normalize

import numpy as np

from sweep.arrays import Flags, Floats
from sweep.errors import listing
from sweep.recordings.tables.columns import Column
from sweep.series.units import words_of

# WFDB's beat codes. Bundle branch block beats start in the sinus node, so they count as normal.
NORMAL_BEATS = frozenset("NLRB")
BEATS = NORMAL_BEATS | frozenset("AaJSVrFejnE/fQ?")

_NO_BEATS = frozenset('+~|"![]')
_PREMATURE = frozenset("AaJSVr")
_CODE_OF_WORD = {
    word: code
    for code, words in {
        "N": "normal sinus nsr nor norm lbbb rbbb",
        "V": "v pvc vpc vpb ves ve veb ventricular premature ectopic extrasystole",
        "S": "s pac apc apb spb sves sve sveb svpb svpc atrial supraventricular",
        "Q": "q x u z p m artifact artefact noise unknown unclassified abnormal paced pace fusion "
        "escape junctional aberrant missed extra",
    }.items()
    for word in words.split()
}
_LABEL_WORDS = set(
    "label labels annotation annotations ann beat beats symbol typ type class code".split()
)
_OTHER_WORDS = set(
    "condition cond phase stage sleep hypnogram state group sex gender side posture position "
    "activity task session visit trial block subject patient site lead channel rhythm".split()
)
_FLAG_NAMES = {"blocker", "artifact", "artefact", "ectopic"}  # Polar's sensors set the first


@dataclass(frozen=True, eq=False)
class Marks:
    marked: Flags | None = None
    warnings: tuple[str, ...] = ()


def marked_intervals(
    columns: Sequence[Column], column: Column, intervals: Floats, are_times: bool
) -> Marks:
    """`column` holds the intervals or beat times; `columns` are the others, with all their rows."""
    rows = column.rows_in
    codes = {}
    warnings: list[str] = []
    for other in columns:
        if (found := _codes(other, warnings)) is not None:
            codes[other] = found
    if not codes:
        flags = next((other for other in columns if other.name.lower() in _FLAG_NAMES), None)
        if (
            flags is None
            or are_times
            or not np.isin(values := flags.numbers()[rows(flags)], (0, 1)).all()
        ):
            return Marks(None, tuple(warnings))
        return Marks(values != 0, tuple(warnings))
    if are_times:
        abnormal = np.any(
            [_abnormal(labels[rows(other)]) for other, labels in codes.items()], axis=0
        )
        return Marks(abnormal[1:] | abnormal[:-1], tuple(warnings))
    # One flag for each beat: before the first interval, and after each.
    abnormal = np.zeros(len(intervals) + 1, bool)
    for other, all_codes in codes.items():
        labels = all_codes[part := rows(other)]
        rest = [c[rows(o)] for o, c in codes.items() if o is not other]
        if _labels_the_first_beat(other.name, labels, rest, intervals):
            abnormal[:-1] |= _abnormal(labels)
        else:
            abnormal[1:] |= _abnormal(labels)
            abnormal[0] |= bool(part.start) and _abnormal(all_codes[: part.start])[-1]
    return Marks(abnormal[1:] | abnormal[:-1], tuple(warnings))


def _abnormal(codes: list[str]) -> Flags:
    return np.array([code not in NORMAL_BEATS for code in codes], bool)


def _codes(column: Column, warnings: list[str]) -> list[str] | None:
    """The column's cells as WFDB codes, if it holds beat labels."""
    words = set(words_of(column.name))
    if words & _OTHER_WORDS:
        return None
    is_named = bool(words & _LABEL_WORDS)
    distinct = set(
        np.unique(column.cells).astype(str)
        if isinstance(column.cells, np.ndarray)
        else column.cells
    )
    if len(distinct) > 40:
        return None
    known = {cell: code for cell in distinct if (code := _code(cell, distinct))}
    unknown = sorted(distinct - set(known) - {""})
    has_normal = bool(set(known.values()) & set("NLR"))
    # Where only the abnormal beats are labelled, an empty cell is a normal one.
    only_abnormal = "" in distinct and not has_normal and (is_named or set(known.values()) & {"V"})
    if only_abnormal and known and not unknown:
        known[""] = "N"
    elif not has_normal or (unknown and not (is_named and _mostly(column, known))):
        if is_named and distinct - {""} and (words != {"beat"} or np.isnan(column.numbers()).all()):
            warnings.append(
                f"the labels in {column.name!r} were not understood as beat labels "
                f"({listing(sorted(distinct - {''}), 5)}), and mark nothing. Write N for a "
                "normal beat"
            )
        return None
    if marks := sorted(distinct & _NO_BEATS):
        row = list(column.cells).index(marks[0])
        raise column.fault(row, "marks no beat. Remove such rows, or use the WFDB file.")
    if unknown:
        warnings.append(
            f"the beat labels {listing(unknown, 5)} are unknown, and count as not normal"
        )
    return [known.get(cell, "Q") for cell in column.cells]


def _code(cell: str, distinct: set[str]) -> str | None:
    cell = normalize("NFKC", cell)
    if cell == "n" and not distinct & NORMAL_BEATS:
        return "N"  # in lower case throughout, and not WFDB's escape beat
    if cell in BEATS or cell in _NO_BEATS:
        return cell
    codes = [
        _CODE_OF_WORD.get(word) for word in words_of(cell) if word not in ("beat", "contraction")
    ]
    if not codes or None in codes or any(map(str.isdigit, cell)):
        return None
    return next((code for code in codes if code != "N"), "N")


def _mostly(column: Column, known: dict[str, str]) -> bool:
    return sum(cell in known for cell in column.cells) > 0.8 * len(column.cells)


def _labels_the_first_beat(
    name: str, codes: list[str], others: list[list[str]], intervals: Floats
) -> bool:
    """Whether a row's label is of the beat that starts its interval, rather than ends it."""
    for other in others:
        if codes != other and (codes[1:] == other[:-1] or other[1:] == codes[:-1]):
            return codes[1:] == other[:-1]
    words = set(words_of(name))
    if words & {"start", "from", "previous", "prev", "first", "end", "to", "next", "second"}:
        return not words & {"end", "to", "next", "second"}
    # A premature beat ends a short interval and starts a long one.
    early = np.array([code in _PREMATURE for code in codes])
    rows = np.flatnonzero(early[1:-1] & ~early[:-2] & ~early[2:]) + 1
    flagged, before, after = (intervals[rows + shift] for shift in (0, -1, 1))
    return bool(
        np.sum(before < 0.85 * flagged)
        > np.sum(flagged < 0.9 * np.maximum(before, after)) + np.sum(before >= 0.85 * flagged)
    )
