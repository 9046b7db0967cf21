import math
from collections import Counter
from itertools import groupby

import numpy as np

TIE = 1e-9
NAN = math.nan


def accumulated_distances(x, dimension, delay, norm):
    """All pairs' distances, without the root of the Euclidean norm."""
    n = max(len(x) - (dimension - 1) * delay, 0)
    total = np.zeros((n, n))
    for coordinate in range(dimension):
        column = np.asarray(x, float)[coordinate * delay :][:n]
        gaps = np.abs(column[:, None] - column[None, :])
        if norm == "maximum":
            total = np.maximum(total, gaps)
        else:
            total += gaps**2 if norm == "euclidean" else gaps
    return total


def distances(x, dimension, delay, norm="euclidean"):
    total = accumulated_distances(x, dimension, delay, norm)
    return np.sqrt(total) if norm == "euclidean" else total


def lags_of(n):
    return np.abs(np.subtract.outer(np.arange(n), np.arange(n)))


def run_lengths(lines):
    return [len(list(run)) for line in lines for on, run in groupby(line.tolist()) if on]


def recurs(distance, radius, inclusive):
    tied = np.abs(distance - radius) <= TIE * radius
    return (distance < radius) | tied if inclusive else (distance < radius) & ~tied


def summarise(lengths, min_line):
    long = [length for length in lengths if length >= min_line]
    shares = [count / len(long) for count in Counter(long).values()]
    return (
        sum(long) / sum(lengths) if lengths else NAN,
        sum(long) / len(long) if long else NAN,
        max(lengths, default=0),
        -sum(share * math.log(share) for share in shares) if long else NAN,
    )


def rqa(
    x,
    dimension,
    radius,
    delay=1,
    scaling="absolute",
    norm="euclidean",
    theiler=1,
    theiler_vertical=None,
    min_line=2,
    inclusive=True,
):
    """The measures of one cell; empty if all are undefined."""
    distance = distances(x, dimension, delay, norm)
    n = len(distance)
    kept = lags_of(n) >= theiler
    if not kept.any():
        return {}
    if scaling == "max_distance":
        radius *= distance.max()
    elif scaling == "std":
        radius *= np.std(np.asarray(x) - x[0])
    elif scaling == "rate":
        among = distance[kept]
        reaching = (
            candidate
            for candidate in np.unique(among)
            if recurs(among, candidate, inclusive).mean() >= radius * (1 - TIE)
        )
        radius = next(reaching, None)
        if radius is None:
            return {}
    matrix = recurs(distance, radius, inclusive)
    plot = matrix & kept
    columns = (
        matrix & (lags_of(n) >= (theiler if theiler_vertical is None else theiler_vertical))
    ).T
    diagonal = summarise(run_lengths(np.diagonal(plot, k) for k in range(1 - n, n)), min_line)
    vertical = summarise(run_lengths(columns), min_line)
    lags = range(max(theiler, 1), 9 * n // 10 + 1)
    rates = [np.diagonal(plot, lag).mean() for lag in lags]
    return {
        "recurrence_rate": plot.sum() / kept.sum(),
        **dict(
            zip(
                ("determinism", "mean_diagonal", "max_diagonal", "diagonal_entropy"),
                diagonal,
                strict=True,
            )
        ),
        **dict(
            zip(
                ("laminarity", "trapping_time", "max_vertical", "vertical_entropy"),
                vertical,
                strict=True,
            )
        ),
        "trend": np.polyfit(lags, rates, 1)[0] if len(lags) > 1 else NAN,
        "radius_used": radius,
    }


def nearest(distance, k, usable, window, count):
    candidates = [i for i in range(usable) if abs(i - k) > window]
    # Rounding to ten digits lets exact ties be ties, whatever the unit.
    return sorted(candidates, key=lambda i: (float(f"{distance[k, i]:.9e}"), i))[:count]


def local_growth(x, dimension, delay=1, evolution=1, neighbours=5, max_fraction=0.1):
    """Each λ_k, the neighbours' distances and the largest distance; None if too short."""
    distance = distances(x, dimension, delay)
    usable, window = len(distance) - evolution, (dimension - 1) * delay
    lists = [nearest(distance, k, usable, window, neighbours) for k in range(usable)]
    if not lists or min(map(len, lists)) < neighbours:
        return None
    rates = []
    for k, found in enumerate(lists):
        close = [i for i in found if recurs(distance[k, i], max_fraction * distance.max(), False)]
        before = sum(distance[k, i] for i in close)
        after = sum(distance[k + evolution, i + evolution] for i in close)
        rates.append(math.log(after / before) / evolution if before and after else NAN)
    return np.array(rates), [distance[k, found] for k, found in enumerate(lists)], distance.max()


def plot_of(x, theiler=1, dimension=1, delay=1, norm="euclidean", inclusive=True, **radius):
    """The whole plot, at the radius that `rqa` uses; None if that has none."""
    found = rqa(
        x, dimension, delay=delay, norm=norm, theiler=theiler, inclusive=inclusive, **radius
    )
    if not found or len(x) - (dimension - 1) * delay <= max(theiler, 1):
        return None
    return recurs(distances(x, dimension, delay, norm), found["radius_used"], inclusive)


def recurrence_times(x, **settings):
    if (plot := plot_of(x, **settings)) is None:
        return {}
    _, mean, longest, entropy = summarise(run_lengths(~plot.T), 1)
    return {"mean_time": mean, "max_time": longest, "time_entropy": entropy}


def links_and_triangles(plot, theiler):
    linked = 1.0 * (plot & (lags_of(len(plot)) >= max(theiler, 1)))
    return linked.sum(axis=1), np.diagonal(linked @ linked @ linked) / 2


def recurrence_network(x, theiler=1, **settings):
    if (plot := plot_of(x, theiler, **settings)) is None:
        return {}
    links, triangles = links_and_triangles(plot, theiler)
    pairs = links * (links - 1) / 2
    return {
        "transitivity": triangles.sum() / pairs.sum() if pairs.any() else NAN,
        "clustering": np.mean(triangles / np.maximum(pairs, 1)),
    }


def growth(x, **settings):
    local = local_growth(x, **settings)
    if local is None:
        return {}
    rates, neighbour_distances, largest = local
    defined = rates[~np.isnan(rates)]
    return {
        "growth_rate": defined.sum() / len(rates) if len(defined) else NAN,
        "growth_rate_defined": defined.mean() if len(defined) else NAN,
        "defined_fraction": len(defined) / len(rates),
        "neighbour_distance": np.mean(neighbour_distances),
        "max_distance": largest,
    }
