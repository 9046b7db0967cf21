"""The public face of a test of every cell of a family."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sweep.arrays import Whole
from sweep.errors import InputError
from sweep.reporting.frames import landscape_dataset, landscape_frame
from sweep.reporting.summaries import landscape_html
from sweep.reporting.verdict import verdict_of
from sweep.statistics import questions
from sweep.statistics.answers import Answers
from sweep.statistics.engine.held_out import FEWEST_SUBJECTS
from sweep.statistics.saved import SavedTests, save_answers
from sweep.statistics.staleness import edits_since, why_outdated

if TYPE_CHECKING:
    import xarray as xr


class Landscape:
    """What `ask`, `compare`, `correlate`, `model` and `survival` return. Print it for the verdict.

    For `ask`, tables have a column `question`, and Datasets that dimension.

    >>> landscape = results.compare("group", ("event", "control"))
    >>> landscape["rqa"].p_fwer.sel(measure="laminarity")
    """

    def __init__(self, answers: Answers) -> None:
        self._answers = answers

    @property
    def settings(self) -> dict[str, Any]:
        """The question as it was asked, with the design that was used; for `ask`, `questions`."""
        return deepcopy(self._answers.settings)

    @property
    def null_counts(self) -> Whole:
        """The number of cells with p < 0.05 under each relabelling but the observed one."""
        if len(self._answers.counts) > 1:
            raise InputError("these questions do not share their relabellings. Ask them apart.")
        return self._answers.counts[0][1:].copy()

    @property
    def surrogate_counts(self) -> Whole:
        """The number of cells with p < 0.05 in each surrogate cohort."""
        every = [found.record["surrogate_counts"] for found in self._answers.by_question.values()]
        return np.array(every, np.int64).sum(axis=0)  # type: ignore[no-any-return]

    @property
    def p_landscape(self) -> float:
        """The share of relabellings with at least as many significant cells as were observed."""
        return self._answers.p_landscape

    @property
    def detectable_effect(self) -> float:
        """The effect that would survive correction in 80 % of such cohorts, in a typical cell.

        Of several questions, the largest.
        """
        return float(
            np.max([findings.detectable_effect for findings in self._answers.by_question.values()])
        )

    @property
    def left_out(self) -> list[str]:
        """The subjects whom the design could not use, under any question."""
        every = self._answers.by_question.values()
        return sorted({subject for found in every for subject in found.record["left_out"]})

    @property
    def outdated(self) -> bool:
        """Whether the store has changed in a way that bears on the test; the verdict says how."""
        return bool(edits_since(self._answers.record, self._answers.cube.current()))

    def verdict(self) -> str:
        """What was found and what is ruled out, in words.

        >>> print(landscape.verdict())
        """
        return str(verdict_of(self._answers))

    def by_measure(self) -> pd.DataFrame:
        """One row for each measure (and question), the strongest first.

        Returns:
            `p_measure`, corrected over the measures so that each has the same chance whatever its
            grid; its counts of `cells` tested, `significant` and `survivors`; its `best_cell` with
            that one's `effect`, `p` and `p_fwer`; the `bound` above which it rules out any effect
            at 95 %; and the `sparse` cells, of few subjects, which the bound leaves out.

        >>> landscape.by_measure().head()
        """
        table = self._answers.measure_table()
        return table.sort_values(["p_measure", "p"], kind="stable", ignore_index=True)

    def held_out(self) -> pd.DataFrame:
        """What each measure's best cell is worth in subjects who did not choose it.

        The best cell is chosen in a random half of the subjects; effects are means over 200 splits.

        Returns:
            A row for each measure, and last the row "all" for the best of the whole family:
            the `apparent` size of the effect in that half; the `held_out` effect in the other
            half, positive if its sign is the same; and the `subjects_needed` by a new study of that
            one cell for 80 % power, which are infinite unless that effect is above 0.

        >>> landscape.held_out().nlargest(3, "held_out")
        """
        tables = {}
        for name, found in self._answers.by_question.items():
            if "held_out" not in found.record and "confirms" not in found.settings:
                # An earlier release saved it.
                if why := why_outdated(found.record, found.cube.current()):
                    raise InputError(f"this test {why}")
                found = questions.asked_again(found)
            tables[name] = found.held_out_table()
        table = self._answers.stacked(tables)
        if table["held_out"].isna().all():
            raise InputError(
                f"nothing can be held out here. That needs {FEWEST_SUBJECTS} subjects or more as "
                "the units, and an effect with a sign; a confirmation is held out already."
            )
        return table

    def confirm(self, other: Any, *, where: str | None = None, client: Any = None) -> "Landscape":
        """Ask the same of other subjects: only the survivors, each in its direction.

        Args:
            other: Their `Results`, which need the survivors' settings and the same columns. They
                may be the same results, if `where` chooses other subjects.
            where: Their episodes, in place of the question's own `where`. Of several questions,
                it replaces the conditions that all of them share.
            client: As for `Results.compare`.

        Returns:
            A landscape of those cells, with one-sided p-values, corrected over them alone.

        >>> print(landscape.confirm(sweep.open("second.zarr")))  # doctest: +SKIP
        >>> print(landscape.confirm(results, where="site == 'B'"))  # doctest: +SKIP
        """
        from sweep.statistics.confirming import confirm

        if (cube := getattr(other, "_cube", None)) is None:
            raise InputError("confirm needs a store's results, as sweep.open gives them.")
        return Landscape(confirm(self._answers, cube, where, client))

    def save(self, name: str | None = None, *, overwrite: bool = False) -> str:
        """Keep it in the store, for `Results.tests` and the report.

        Args:
            name: Of letters, digits, _ and -. By default it is made from the question.
            overwrite: Replace a different test of that name.

        Returns:
            The name used.

        >>> landscape.save("all_patients")
        """
        return save_answers(self._answers, name, overwrite)

    def to_frame(self) -> pd.DataFrame:
        """One row a cell. A setting that an analysis lacks is missing in its rows.

        >>> landscape.to_frame().query("p_fwer < 0.05")
        """
        return landscape_frame(self._answers)

    def to_xarray(self) -> "xr.DataTree":
        """One node for each analysis, as `landscape[analysis]` gives it.

        >>> landscape.to_xarray()["hrv"].effect
        """
        import xarray as xr

        names = [part.analysis for part in self._answers.parts]
        return xr.DataTree.from_dict({name: self[name] for name in names})

    def __getitem__(self, analysis: str) -> "xr.Dataset":
        """One analysis's columns, with the dimensions `measure` and its axes."""
        return landscape_dataset(self._answers.parts, self._answers.shown, analysis)

    def __repr__(self) -> str:
        return self.verdict()

    def _repr_html_(self) -> str:
        return landscape_html(self._answers)


class SavedLandscapes(Mapping[str, Landscape]):
    def __init__(self, saved: SavedTests) -> None:
        self._saved = saved

    def __getitem__(self, name: str) -> Landscape:
        return Landscape(self._saved[name])

    def __contains__(self, name: object) -> bool:
        return name in self._saved

    def __iter__(self) -> Iterator[str]:
        return iter(self._saved)

    def __len__(self) -> int:
        return len(self._saved)

    def __repr__(self) -> str:
        return f"<saved tests: {', '.join(self) or 'none'}>"
