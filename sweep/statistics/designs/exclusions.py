"""How many episodes and subjects each step of a test removes from each group."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sweep.arrays import Flags, Indices
from sweep.errors import counted


def count_exclusions(
    subjects: pd.Series, group: Indices, levels: Sequence[str], steps: Mapping[str, Flags]
) -> list[dict[str, Any]]:
    """`steps` has, in their order, the episodes that each would keep."""
    counts = []
    for index, level in enumerate(levels):
        kept = group == index
        left = [[int(kept.sum()), subjects[kept].nunique()]]
        for keeps in steps.values():
            kept = kept & keeps
            left.append([int(kept.sum()), subjects[kept].nunique()])
        removed = dict(zip(steps, (-np.diff(left, axis=0)).tolist(), strict=True))
        counts.append({"level": level, "all": left[0], "removed": removed})
    return counts


def describe_exclusions(counts: Sequence[Mapping[str, Any]]) -> list[str]:
    if not any(episodes for group in counts for episodes, _ in group["removed"].values()):
        return ["No episode was excluded."] if counts else []
    lines = []
    for group in counts:
        episodes, subjects = group["all"]
        losses = [
            f"{step} removed {counted(n, 'episode')} ({100 * n / episodes:.0f} %) and "
            f"{counted(s, 'subject')}"
            for step, (n, s) in group["removed"].items()
            if n
        ]
        size = f"{counted(episodes, 'episode')} of {counted(subjects, 'subject')}"
        lines.append(f"{group['level']}: of {size}, {'; '.join(losses) or 'none was removed'}.")
    return lines
