"""How well the measures tell two groups apart in subjects whom the choice has not seen."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep.arrays import Flags, Floats, Indices
from sweep.errors import InputError
from sweep.statistics.designs.design import check_whole, group_episodes, make_design
from sweep.statistics.designs.where import select_episodes
from sweep.statistics.family import Names, choose_family, name_of
from sweep.statistics.parallel import map_cells, read_cells
from sweep.store.cube import Cube
from sweep.store.questions import note_test

_SHARED_FOLDS = 3
Folds = list[tuple[Indices, Indices]]


@dataclass(frozen=True, eq=False)
class _Choice:
    lead: float  # among the subjects that chose it
    cell: int
    values: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Classification:
    """`coefficients` and `errors` are None when there are too many cells for a discriminant."""

    best_cell: str
    apparent_auc: float  # of that cell, on the subjects that chose it
    honest_auc: float  # of each fold's best cell, on the subjects left out of the fold
    honest_interval: tuple[float, float]  # its 95 % interval
    coefficients: pd.Series | None  # for standardised measures; positive favours the first level
    errors: pd.DataFrame | None  # rows "training" and "validation"; each level, and "overall"

    def __repr__(self) -> str:
        best = (
            f"Best cell: {self.best_cell}, with an apparent AUC of {self.apparent_auc:.2f}. Chosen "
            f"inside the folds and scored outside, the best cell has {self.honest_auc:.2f} "
            f"(95 % interval {self.honest_interval[0]:.2f} to {self.honest_interval[1]:.2f})."
        )
        if self.errors is None:
            return f"{best}\nNo discriminant: it needs fewer cells than observations."
        return f"{best}\nErrors of the linear discriminant:\n{self.errors.round(3).to_string()}"


def classify(
    cube: Cube,
    by: str = "group",
    levels: Sequence[Any] | None = None,
    *,
    cut: float | None = None,
    where: str | None = None,
    folds: int = 10,
    seed: int = 0,
    analyses: Names = None,
    measures: Names = None,
    select: Mapping[str, Any] | None = None,
) -> Classification:
    """Linear discriminant analysis of the chosen cells, and the honest worth of the best one.

    An observation is a subject's mean in a group, and no subject is split between folds. The
    other arguments are those of `compare`.

    Args:
        folds, seed: Of the cross-validation.

    Returns:
        The `coefficients`, the training and validation `errors`, and the best cell's `apparent_auc`
        and `honest_auc`. Print it for a summary.

    >>> print(results.classify(analyses="hrv", select={"filter": "adaptive"}))
    """
    from sklearn.model_selection import StratifiedGroupKFold

    check_whole("folds", folds, 2, 1000)
    check_whole("seed", seed, 0, 2**32 - 1)
    parts = choose_family(cube, analyses, measures, select)
    group, names = group_episodes(cube.table, by, levels, cut)
    group = np.where(select_episodes(cube.table, where), group, -1)
    design = make_design(cube.table["subject"], group, "subjects")
    is_first = np.arange(len(design.subjects)) < design.first_count
    if (fewest := min(is_first.sum(), (~is_first).sum())) < max(folds, 4):
        raise InputError(
            f"too few subjects: a group has {fewest}, and {folds} folds need {max(folds, 4)}."
        )
    subjects = np.array(design.subjects)

    def split(count: int) -> Folds:
        splitter = StratifiedGroupKFold(count, shuffle=True, random_state=seed)
        return list(splitter.split(is_first, is_first, subjects))

    splits = split(folds)
    # An AUC compares different subjects, so a fold needs two.
    has_pairs = len(set(subjects)) < len(subjects)
    auc_splits = split(min(folds, len(set(subjects)) // 2)) if has_pairs else splits
    cells = sum(part.size for part in parts)
    is_small = cells < min(len(train) for train, _ in splits) - 2
    cell_batches = map_cells(
        cube, parts, lambda cells, cell_batch: (cells, design.means(cell_batch.values))
    )
    best, apparent, honest = _best_cell(cell_batches, is_first, subjects, auc_splits)
    note_test(cube.location)
    coefficients = errors = None
    if is_small:
        means = read_cells(cube, parts, lambda cell_batch: design.means(cell_batch.values))
        features = pd.DataFrame(means.T, columns=[name_of(parts, c) for c in range(cells)])
        coefficients, errors = _discriminant(features, is_first, splits, names)
    return Classification(
        name_of(parts, best), apparent, honest, auc_interval(honest, is_first), coefficients, errors
    )


def auc_interval(auc: float, is_first: Flags) -> tuple[float, float]:
    """Hanley and McNeil's, as the AUCs whose own errors would reach this one (Newcombe 2006).

    Folds share their subjects, so their choices err together. In simulated cohorts that triples
    the variance, which is allowed for.
    """
    first, second, true = is_first.sum(), (~is_first).sum(), np.linspace(0, 1, 1001)
    shape = 1 + ((first + second) / 2 - 1) * ((1 - true) / (2 - true) + true / (1 + true))
    variance = _SHARED_FOLDS * true * (1 - true) * shape / (first * second)
    inside = true[(true - auc) ** 2 <= 1.96**2 * variance + 1e-6]
    return float(inside.min()), float(inside.max())


def _lead(values: Floats, is_first: Flags) -> Floats:
    """The pairs in which the first group is above, less half of all. Undefined values tie."""
    from sweep.statistics.engine.ranks import mann_whitney_u

    a, b = values[:, is_first], values[:, ~is_first]
    return mann_whitney_u(a, b) - np.isfinite(a).sum(axis=1) * np.isfinite(b).sum(axis=1) / 2


def _best_cell(
    cell_batches: Iterable[tuple[Indices, Floats]],
    is_first: Flags,
    subjects: NDArray[Any],
    splits: Folds,
) -> tuple[int, float, float]:
    """From cells' places and their values: the best, its apparent AUC, and the honest one."""
    everyone = np.arange(len(is_first))
    trains = [everyone, *(train for train, _ in splits)]
    chosen = [_Choice(0.0, -1, np.empty(0))] * len(trains)
    for cells, values in cell_batches:
        for number, train in enumerate(trains):
            leads = _lead(values[:, train], is_first[train])
            row, held = int(np.abs(leads).argmax()), chosen[number]
            if held.cell < 0 or (abs(leads[row]), -cells[row]) > (abs(held.lead), -held.cell):
                chosen[number] = _Choice(leads[row], int(cells[row]), values[row].copy())
    scores = []
    for choice, (_, test) in zip(chosen[1:], splits, strict=True):
        a, b = test[is_first[test]], test[~is_first[test]]
        signs = np.nan_to_num(np.sign(choice.values[a, None] - choice.values[b]))
        # A patient's own two values differ far less by chance than two patients' do.
        scores += (np.sign(choice.lead) * signs[subjects[a, None] != subjects[b]]).tolist()
    if not scores:
        raise InputError("no fold holds two subjects of different groups. Use fewer folds.")
    apparent = 0.5 + abs(chosen[0].lead) / (is_first.sum() * (~is_first).sum())
    return chosen[0].cell, float(apparent), float(0.5 + np.mean(scores) / 2)


def _discriminant(
    features: pd.DataFrame, is_first: Flags, splits: Folds, levels: tuple[str, str]
) -> tuple[pd.Series, pd.DataFrame]:
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.impute import SimpleImputer
    from sklearn.model_selection import cross_val_predict
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    features = features.loc[:, features.std() > 1e-12 * features.abs().max()]
    if features.empty:
        raise InputError("every chosen cell is constant or undefined.")
    # Imputing and scaling are fitted inside each fold too.
    imputer = SimpleImputer(strategy="median", keep_empty_features=True)
    model = make_pipeline(imputer, StandardScaler(), LinearDiscriminantAnalysis())
    predictions = {
        "training": model.fit(features, is_first).predict(features),
        "validation": cross_val_predict(model, features, is_first, cv=splits),
    }
    wrong = pd.DataFrame({name: predicted != is_first for name, predicted in predictions.items()})
    shares = [wrong[is_first].mean(), wrong[~is_first].mean(), wrong.mean()]
    errors = pd.DataFrame(shares, [*levels, "overall"]).T
    return pd.Series(model[-1].coef_[0], features.columns), errors
