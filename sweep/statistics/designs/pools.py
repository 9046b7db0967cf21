"""Other ways to split each subject's episodes between the two groups of a paired design."""

from dataclasses import dataclass, replace
from itertools import combinations
from math import comb

import numpy as np

from sweep.arrays import Indices
from sweep.statistics.designs.design import Design

# A subject with more splits than this gets a sample of them.
_MOST_SPLITS = 32


@dataclass(frozen=True, eq=False)
class Pools:
    """Design k holds each subject's k-th split, and design 0 the observed ones."""

    designs: list[Design]
    # For each subject, the splits to draw from. The observed one is no fair member of a sample.
    firsts: Indices
    ends: Indices


def pools_of(design: Design) -> Pools:
    random, pairs = np.random.default_rng(0), design.first_count
    members, splits, sampled = design.members(), [], []
    for first, second in zip(members[:pairs], members[pairs:], strict=True):
        episodes = np.concatenate([first, second])
        sampled.append(comb(len(episodes), len(first)) > _MOST_SPLITS)
        if sampled[-1]:
            subject_splits = [
                first,
                *(random.choice(episodes, len(first), False) for _ in range(_MOST_SPLITS)),
            ]
        else:
            subject_splits = list(map(np.array, combinations(episodes, len(first))))
        splits.append(subject_splits)
    designs = []
    for number in range(max(map(len, splits))):
        unit_of = np.where(design.unit_of < 0, -1, design.unit_of % pairs + pairs)
        for subject, subject_splits in enumerate(splits):
            unit_of[subject_splits[number % len(subject_splits)]] = subject
        designs.append(replace(design, unit_of=unit_of))
    return Pools(
        designs, np.array(sampled, np.intp), np.array([len(choices) for choices in splits])
    )
