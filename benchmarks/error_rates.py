"""The family-wise error and the power of each design, over simulated cohorts.

A cohort has 120 cells that are correlated along their axis, subjects with one to three episodes
in a group, and cells with up to 70 % undefined values.
"""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sweep.statistics.design import make_design
from sweep.statistics.engine import Comparison, Correlation, survey_family
from sweep.statistics.family import Slab

CELLS, PLANTED = 120, slice(20, 30)


@dataclass(frozen=True)
class Scenario:
    design: str
    test: str
    adjust: bool = False  # heart rate then differs between the groups, and drives every cell
    skewed: bool = False

    def __str__(self) -> str:
        return f"{self.design}, {self.test}" + ", adjusted" * self.adjust + ", skewed" * self.skewed


VALID = [
    *(Scenario(d, t) for d in ("paired", "independent") for t in ("t", "rank", "ks")),
    Scenario("independent", "student"),
    *(Scenario(d, "t", adjust=True) for d in ("paired", "independent")),
    *(Scenario(d, "t", skewed=True) for d in ("paired", "independent")),
    Scenario("subjects", "pearson"),
    Scenario("subjects", "spearman"),
    Scenario("subjects", "pearson", adjust=True),
]


def smooth_noise(random: np.random.Generator, count: int) -> np.ndarray:
    running = random.normal(size=(CELLS + 25, count)).cumsum(axis=0)
    return (running[25:] - running[:-25]) / 5


def simulate(
    scenario: Scenario, seed: int, effect: float, permutations: int
) -> dict[str, np.ndarray]:
    random = np.random.default_rng(seed)
    subject = np.tile(np.arange(20), 2) if scenario.design == "paired" else np.arange(40)
    group = np.arange(40) >= (20 if scenario.design == "paired" else 16)
    repeats = random.integers(1, 4, 40)
    subject, group = np.repeat(subject, repeats), np.repeat(group, repeats).astype(np.intp)
    values = smooth_noise(random, 40)[:, subject] + smooth_noise(random, len(subject))
    if scenario.skewed:
        values = np.exp(values / 2)
    is_correlation = scenario.design == "subjects"
    cause = random.normal(size=40)[subject] if is_correlation else (group == 0)
    values[PLANTED] += effect * cause * (0.5 if is_correlation else 1)
    heart_rate = random.normal(size=len(subject)) + cause
    if scenario.adjust:
        values += heart_rate
    undefined_share = np.linspace(-0.7, 0.7, CELLS)[:, None]
    values[random.random(values.shape) < undefined_share] = np.nan

    covariates = np.array([cause] * is_correlation + [heart_rate] * scenario.adjust, float)
    design = make_design(pd.Series(subject), group * (not is_correlation), scenario.design)
    question = (Correlation if is_correlation else Comparison)(
        design, scenario.test, covariates.reshape(1, -1, len(subject))
    )
    return survey_family(
        question, [Slab(values, np.zeros(CELLS, np.intp))], CELLS, permutations, seed
    ).columns


def rates(
    scenario: Scenario, cohorts: int, effect: float = 0, permutations: int = 999
) -> dict[str, float]:
    """The share of cohorts with a finding: any one under the null, a planted one otherwise."""
    cells = PLANTED if effect else slice(None)
    outcomes = (simulate(scenario, seed, effect, permutations) for seed in range(cohorts))
    found = [
        [(columns[name][cells] < 0.05).any() for name in ("p", "p_holm", "p_fwer")]
        for columns in outcomes
    ]
    return dict(zip(("p", "p_holm", "p_fwer"), np.mean(found, axis=0), strict=True))


def main() -> None:
    cohorts = int(sys.argv[1]) if sys.argv[1:] else 400
    print(
        f"{cohorts} cohorts each; the standard error of 0.05 is {np.sqrt(0.0475 / cohorts):.3f}\n"
    )
    print(
        "| design, test | error, uncorrected | error, `p_fwer` | power, Holm | power, `p_fwer` |"
        "\n|---|---|---|---|---|"
    )
    for scenario in [*VALID, Scenario("episodes", "t")]:
        null, planted = rates(scenario, cohorts), rates(scenario, cohorts, effect=0.9)
        print(
            f"| {scenario} | {null['p']:.2f} | {null['p_fwer']:.3f} | "
            f"{planted['p_holm']:.2f} | {planted['p_fwer']:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
