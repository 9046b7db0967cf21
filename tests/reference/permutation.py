"""Westfall and Young's step-down, by listing every relabelling."""

import numpy as np


def step_down(p_values):
    """From p-values (relabelling, cell), the observed first; NaN counts as 1."""
    p_values = np.nan_to_num(p_values, nan=1)
    order = np.argsort(p_values[0])
    corrected, highest = np.empty(len(order)), 0
    for rank, cell in enumerate(order):
        least = p_values[:, order[rank:]].min(axis=1)
        highest = max(highest, np.mean(least <= p_values[0, cell] * (1 + 1e-9)))
        corrected[cell] = highest
    return corrected


def holm(p):
    order = np.argsort(p)
    return np.array(
        [
            min(1, max((len(p) - j) * p[order[j]] for j in range(list(order).index(i) + 1)))
            for i in range(len(p))
        ]
    )


def by_measure(groups):
    """From each measure's p-values (relabelling, cell), the observed first."""
    least = [own.min(axis=1) for own in groups]
    ranks = np.array([[np.mean(own <= p * (1 + 1e-9)) for p in own] for own in least])
    corrected = []
    for own, own_ranks in zip(least, ranks, strict=True):
        as_extreme = ranks <= own_ranks[0]
        if own_ranks[0] == own_ranks.min():  # first ranks go by their p-values
            as_extreme &= (ranks < own_ranks[0]) | (np.array(least) <= own[0] * (1 + 1e-9))
        corrected.append(as_extreme.any(axis=0).mean())
    return corrected
