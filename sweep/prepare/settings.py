"""The `[prepare]` table."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Annotated, Any, Literal

from pydantic import AfterValidator

from sweep import limits
from sweep.series.units import GAP_FACTOR
from sweep.settings.grid import Grid, Selection, Setting, read_grid
from sweep.settings.keys import Key, real, whole


def _check_gap_factor(given: Any) -> float | str:
    if given in ("none", inf):
        return "none"
    if type(given) not in (int, float) or not given >= 1.5:
        raise ValueError("it must be a number of at least 1.5, or 'none' to keep every pause")
    return float(given)


def _check_detrend(given: Any) -> str:
    """As text, since an axis has one type."""
    if given == "none":
        return "none"
    is_number = type(given) in (int, float) or re.fullmatch(r"\d+(\.\d+)?", str(given))
    if not is_number or not 1 <= float(given) <= _MOST_SMOOTHNESS:
        raise ValueError(f"it must be 'none', or a λ from 1 to {_MOST_SMOOTHNESS:,}, such as 500")
    return f"{float(given):.12g}"


_MOST_SMOOTHNESS = 100_000  # beyond it the system loses too many digits
_DETREND: Any = Annotated[Any, AfterValidator(_check_detrend)]
_FILTERS = Literal["none", "adaptive", "labels", "lipponen"]
_GAP_FACTOR: Any = Annotated[Any, AfterValidator(_check_gap_factor)]
KEYS = (
    Key("trim", Literal["none", "auto"], "removal of the final arrhythmia", "none", None, False),
    Key("gap_factor", _GAP_FACTOR, "longest interval, in medians", GAP_FACTOR, sweepable=False),
    Key("window_seconds", real(ge=0.01), "length of each window", None, "s", False),
    Key("window_beats", whole(1), "length of each window", None, "beats", False),
    Key("window_step", real(ge=0.01), "step from one window to the next", None, sweepable=False),
    Key("window_from", Literal["start", "end"], "where the windows begin", None, sweepable=False),
    Key("lead_seconds", real(ge=0), "time left out before the end", 0, "s"),
    Key("filter", _FILTERS, "replacement of ectopic beats", "none"),
    Key("skip_seconds", real(ge=0), "time left out at the start", 0, "s"),
    Key("last_beats", whole(1), "window length", None, "beats"),
    Key("last_seconds", real(gt=0), "window length", None, "s"),
    Key("detrend", _DETREND, "λ of the smoothness priors", None),
    Key("surrogates", whole(0, limits.AXIS_LENGTH - 1), "number of surrogates", 0, None, False),
    Key(
        "surrogate_method",
        Literal["aaft", "iaaft", "shuffle"],
        "kind of surrogate",
        "aaft",
        sweepable=False,
    ),
    Key("seed", whole(0, 2**63 - 1), "seed of random draws", 0, sweepable=False),
)


@dataclass(frozen=True)
class Windows:
    length: float
    step: float
    in_beats: bool  # else both are in seconds
    from_end: bool


@dataclass(frozen=True)
class Preparation:
    """`grid` holds the sweepable keys in the order of the steps, and then `surrogate`."""

    grid: Grid
    trim: str = "none"
    surrogates: int = 0
    surrogate_method: str = "aaft"
    seed: int = 0
    gap_factor: float | str = GAP_FACTOR
    window_seconds: float | None = None
    window_beats: int | None = None
    window_step: float | None = None
    window_from: str | None = None

    @property
    def gap_limit(self) -> float:
        return inf if isinstance(self.gap_factor, str) else self.gap_factor

    @property
    def detrends(self) -> tuple[str, ...]:
        return self.grid["detrend"] if "detrend" in self.grid.settings else ("none",)

    @property
    def windows(self) -> Windows | None:
        if not (length := self.window_seconds or self.window_beats):
            return None
        in_beats = self.window_beats is not None
        return Windows(length, self.window_step or length, in_beats, self.window_from == "end")

    def block(self, slices: Mapping[str, Selection]) -> "Preparation":
        return replace(self, grid=self.grid.block(slices))

    def to_table(self) -> dict[str, Any]:
        swept = {key: value for key, value in self.grid.to_table().items() if key != "surrogate"}
        fixed = {key.name: getattr(self, key.name) for key in KEYS if not key.sweepable}
        return swept | {key: value for key, value in fixed.items() if value is not None}


def read_preparation(table: Mapping[str, Any], problems: list[str]) -> Preparation:
    """Read the table. The result is usable only if nothing was added to `problems`."""
    known_problems = len(problems)
    given = read_grid(KEYS, table, problems)
    for pair in (("last_beats", "last_seconds"), ("window_beats", "window_seconds")):
        if all(table.get(key) is not None for key in pair):
            problems.append(f"give {pair[0]} or {pair[1]}, not both.")
    if len(problems) > known_problems:
        return Preparation(Grid({}))
    fixed = {key.name: given.only(key.name) for key in KEYS if not key.sweepable}
    if length := fixed["window_seconds"] or fixed["window_beats"]:
        fixed["window_step"] = float(fixed["window_step"] or length)
        fixed["window_from"] = fixed["window_from"] or "start"
        if fixed["window_beats"] and not fixed["window_step"].is_integer():
            problems.append("with window_beats, window_step must be a whole number of beats.")
    elif fixed["window_step"] or fixed["window_from"]:
        problems.append("window_step and window_from need window_seconds or window_beats.")
    count = fixed["surrogates"]
    surrogate = Setting(
        tuple(range(count + 1)) if count else (None,),
        count > 0,
        "surrogate; 0 is the series itself",
    )
    swept = {key: setting for key, setting in given.settings.items() if key not in fixed}
    if given["detrend"] == (None,):  # users' functions may then have a key of that name
        del swept["detrend"]
    return Preparation(Grid({**swept, "surrogate": surrogate}), **fixed)
