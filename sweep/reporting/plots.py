"""Plots of a sweep's cells."""

from dataclasses import replace
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import stdtrit

from sweep.errors import InputError, suggest
from sweep.reporting.canvas import COLOURS, canvas, legend_below, mark_significance
from sweep.reporting.course import Course, Groups, has_windows
from sweep.reporting.frames import landscape_dataset
from sweep.statistics.answers import QUESTION
from sweep.statistics.covariates import read_covariates
from sweep.statistics.designs.design import check_choice
from sweep.statistics.designs.where import column_of, select_episodes
from sweep.statistics.engine.step_down import ALPHA
from sweep.statistics.family import Part, choose_family, labels_of, name_of, positions_in
from sweep.statistics.findings import Findings
from sweep.statistics.parallel import map_cells, read_cells
from sweep.statistics.staleness import has_lost_its_data, why_outdated
from sweep.store.cube import Cube

if TYPE_CHECKING:
    from sweep.landscape import Landscape
    from sweep.results import Results


def landscape(
    tested: "Landscape",
    measure: str,
    x: str,
    y: str | None = None,
    *,
    show: str = "effect",
    ax: Axes | None = None,
    **settings: Any,
) -> Figure:
    """A heat map of one measure. Stars survive correction; rings are only p < 0.05.

    Args:
        tested, measure: A landscape, and "analysis.measure".
        x, y: The axes across and up.
        show: "effect", "p", "q" or "p_fwer".
        ax: The axes to draw into.
        settings: A value for each other axis, and the `question` if there are several.

    >>> sweep.plot.landscape(landscape, "rqa.laminarity", "dimension", "radius", filter="adaptive")
    """
    check_choice("show", show, ("effect", "p", "q", "p_fwer"))
    axes = [axis for axis in (y, x) if axis]
    found, settings = _one_question(tested, settings)
    cube = found.cube
    part = _narrowed(cube, measure, settings, axes, found)
    dataset = landscape_dataset(found.parts, found.shown, part.analysis)
    at = {key: part.fixed[key] for key in dataset.dims if key in part.fixed}
    if part.measures[0] not in dataset["measure"]:
        raise InputError(f"the landscape does not cover {measure}.")
    data = dataset.sel({"measure": part.measures[0], **at}).transpose(*axes)
    values, p, p_fwer = (np.atleast_2d(data[name].values) for name in (show, "p", "p_fwer"))
    shown = replace(part, axes={key: data[key].values.tolist() for key in part.axes})
    is_sparse = found.is_sparse[positions_in(found.parts, [shown])]
    is_sparse = np.atleast_2d(
        is_sparse.reshape(shown.shape[1:]).transpose([[*part.axes].index(key) for key in axes])
    )
    title = name_of([replace(part, axes={key: [value] for key, value in at.items()})], 0)
    figure, ax = canvas(ax, title)
    draw = partial(ax.imshow, origin="lower", aspect="auto")
    if show == "effect":
        reach = np.abs(values[np.isfinite(values) & ~is_sparse]).max(initial=0.1)
        image = draw(values.clip(-reach, reach), "RdBu_r", vmin=-reach, vmax=reach)
    else:
        image = draw(-np.log10(values.clip(1e-300)), "viridis", vmin=0)
    ax.set_facecolor("0.75")
    if is_sparse.any():
        veil = np.where(is_sparse & ~np.isnan(values), 0.0, np.nan)
        draw(veil, "Greys", vmin=0, vmax=1, alpha=0.8)
    figure.colorbar(
        image, ax=ax, label="standardised effect" if show == "effect" else f"−log10 {show}"
    )
    mark_significance(ax, p_fwer < ALPHA, p < ALPHA)
    if is_sparse.any():
        ax.scatter([], [], 60, "0.93", marker="s", edgecolors="0.7", label="few subjects")
    legend_below(ax, fontsize="small", columnspacing=0.6, handletextpad=0)
    for axis, key in ((ax.xaxis, x), (ax.yaxis, y)):
        ticks = data[key].values.tolist() if key else []
        step = len(ticks) // 11 + 1
        axis.set_ticks(
            range(0, len(ticks), step),
            [f"{t:g}" if type(t) is float else str(t) for t in ticks[::step]],
        )
        axis.set_label_text(_axis_label(cube, part, key) if key else "")
    return figure


def cell(tested: "Landscape", measure: str, *, ax: Axes | None = None, **settings: Any) -> Figure:
    """One cell's values by group, with their means, its effect and its p; or against a covariate.

    Args:
        tested, measure: A landscape, and "analysis.measure".
        ax: The axes to draw into.
        settings: A value for each axis, and the `question` if there are several.

    >>> sweep.plot.cell(landscape, "hrv.sdnn", filter="adaptive")
    """
    found, settings = _one_question(tested, settings)
    cube, design = found.cube, found.design
    if has_lost_its_data(found.record, cube.current()):
        raise InputError(f"this test {why_outdated(found.record, cube.current())}")
    part = _narrowed(cube, measure, settings, [], found)
    (cell_batch,) = map_cells(cube, [part], lambda _, cell_batch: cell_batch)
    values = design.summaries(cell_batch.values)[0]
    figure, ax = canvas(ax, _cell_title(found, part, settings))
    ax.set_ylabel(_measure_label(cube, part))
    if found.against:
        covariate = read_covariates(cube, [found.against])[cell_batch.preparation[0], 0]
        ax.scatter(design.means(covariate), values, 16, COLOURS[1])
        ax.set_xlabel(found.against)
        return figure
    groups = Groups.of_test(found)
    sides = groups.of_units(design)
    jitter = np.random.default_rng(0).uniform(-0.1, 0.1, len(values))
    if design.kind == "paired":
        values = design.in_whole_pairs(values)
        ends = (np.array(design.halves(array)) for array in (sides + jitter, values))
        ax.plot(*ends, color="0.7", linewidth=0.6, zorder=0)
    members = [(sides == side) & ~np.isnan(values) for side in range(len(groups.names))]
    for in_group, colour in zip(members, cycle(COLOURS), strict=False):
        ax.scatter((sides + jitter)[in_group], values[in_group], 16, colour)
    for side, in_group in enumerate(members):
        if (count := in_group.sum()) > 1:
            reach = stdtrit(count - 1, 0.975) * values[in_group].std(ddof=1) / np.sqrt(count)
            ax.errorbar(
                side + 0.22, values[in_group].mean(), reach, fmt="D", color="black", capsize=3
            )
    ax.set_xticks(range(len(groups.names)), groups.names, parse_math=False)
    ax.set(xlim=(-0.5, len(groups.names) - 0.5), xlabel="◆ mean, with its 95 % interval")
    return figure


def _cell_title(found: Findings, part: Part, settings: dict[str, Any]) -> str:
    named = ", ".join(f"{key}={value}" for key, value in settings.items())
    try:
        (at,) = positions_in(found.parts, [part])
    except (KeyError, ValueError):
        return f"{named}\nnot in this test".strip()
    effect, low, high, p, p_fwer = (
        found.columns[key][at] for key in ("effect", "effect_low", "effect_high", "p", "p_fwer")
    )
    numbers = f"effect {effect:.2f} ({low:.2f} to {high:.2f})\np = {p:.2g}, p_fwer = {p_fwer:.2g}"
    return f"{named}\n{'not tested' if np.isnan(p) else numbers}".strip()


def course(
    results: "Results",
    measure: str,
    *,
    by: str = "group",
    where: str | None = None,
    ax: Axes | None = None,
    **settings: Any,
) -> Figure:
    """Each group's mean and standard error over subjects, through the windows or lead times.

    Args:
        results, measure: A store, and "analysis.measure".
        by, where: The column of the groups, and the episodes to use, as for `compare`.
        ax: The axes to draw into.
        settings: A value for each axis, but for `lead_seconds` if that is to be the time.

    >>> sweep.plot.course(results, "hrv.mean_nn", filter="adaptive")  # doctest: +SKIP
    """
    cube = results._cube
    grid = cube.preparation.grid
    over_leads = "lead_seconds" in grid.axes and "lead_seconds" not in settings
    if not over_leads and not has_windows(cube):
        raise InputError(
            "a course needs time: windows, or a list of `lead_seconds`, in the study's [prepare]."
        )
    part = _narrowed(cube, measure, settings, (["lead_seconds"] if over_leads else []))
    groups = Groups.of_column(column_of(cube.table, by).where(select_episodes(cube.table, where)))
    if not groups.names:
        raise InputError(f"no episode that `where` keeps has a value of {by}.")
    by_time = Course.of(cube, groups, "mean", not over_leads)
    means, errors, _ = by_time.means(read_cells(cube, [part]))
    times = np.array(part.axes["lead_seconds"]) if over_leads else by_time.times
    order = np.argsort(times)
    figure, ax = canvas(ax, "")
    for index, (name, colour) in enumerate(zip(groups.names, cycle(COLOURS), strict=False)):
        mean, error = (values[:, index].ravel()[order] for values in (means, errors))
        ax.errorbar(times[order], mean, error, marker="o", color=colour, label=name)
    ax.set(xlabel=by_time.time_label, ylabel=_measure_label(cube, part))
    ax.xaxis.set_inverted(by_time.runs_backwards)
    for text in ax.legend(frameon=False, title="mean ± standard error").texts:
        text.set_parse_math(False)
    return figure


def _one_question(tested: "Landscape", settings: dict[str, Any]) -> tuple[Findings, dict[str, Any]]:
    """The one that the settings name, and the other settings."""
    if tested._answers.is_lone:
        return tested._answers.first, settings
    others = {key: value for key, value in settings.items() if key != QUESTION}
    return tested._answers.of(settings.get(QUESTION)), others


def _narrowed(
    cube: Cube,
    measure: str,
    settings: dict[str, Any],
    axes: list[str],
    tested: Findings | None = None,
) -> Part:
    """The one measure, with every axis fixed but `axes`, within what a landscape selected."""
    parts = choose_family(cube, None, measure, None)
    if len(parts) > 1:
        raise InputError(f"several analyses have {measure}. Write {parts[0].analysis}.{measure}.")
    selected = tested.settings["select"] if tested else {}
    wanted = {key: selected.get(key, values) for key, values in parts[0].axes.items()}
    single = {
        k: v[0] for k, v in wanted.items() if isinstance(v, list) and len(v) == 1 and k not in axes
    }
    (part,) = choose_family(cube, None, measure, wanted | single | settings)
    for axis in axes:
        if axis not in part.axes:
            others = suggest(axis, part.axes) if part.axes else "It has no open axis at all."
            raise InputError(f"{measure} has no axis {axis!r}. {others}")
    for axis in part.axes:
        if axis not in axes:
            raise InputError(f"give a value for {axis}. {suggest('', part.axes[axis])}")
    return part


def _measure_label(cube: Cube, part: Part) -> str:
    attributes = labels_of(cube, part, part.measures[0])
    return _with_units(attributes["long_name"], attributes["units"])


def _axis_label(cube: Cube, part: Part, key: str) -> str:
    return _with_units(key, labels_of(cube, part, key)["units"])


def _with_units(name: str, units: str | None) -> str:
    return name if units in (None, "1") else f"{name} ({units})"
