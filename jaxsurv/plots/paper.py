"""Probability plots: the data on paper where a family's distributions are straight lines."""

from __future__ import annotations

import statistics
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxsurv.core.data import SurvivalData
from jaxsurv.core.estimate import check_choice
from jaxsurv.fitting.single import fit
from jaxsurv.models.regression import aft
from jaxsurv.plots.canvas import add_legend, label_axes, one_axes, thinned, use_log_scale
from jaxsurv.plots.groups import group_rows, lifetimes_only, observed_curve
from jaxsurv.plots.traces import GRID_SIZE

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Paper(NamedTuple):
    title: str
    formula: str
    height: Callable[[np.ndarray], np.ndarray]


def _probit(survival: np.ndarray) -> np.ndarray:
    return -np.array([statistics.NormalDist().inv_cdf(share) for share in survival.tolist()])


_WEIBULL = _Paper("Weibull", "log(-log R)", lambda r: np.log(-np.log(r)))
_PAPERS = {
    "exponential": _WEIBULL._replace(title="Exponential"),
    "weibull": _WEIBULL,
    "lognormal": _Paper("Lognormal", "Normal quantile of 1 - R", _probit),
    "loglogistic": _Paper("Log-logistic", "log((1 - R) / R)", lambda r: np.log1p(-r) - np.log(r)),
    "frechet": _Paper("Fréchet", "log(-log(1 - R))", lambda r: np.log(-np.log1p(-r))),
}
_PERCENTS = np.array([0.001, 0.01, 0.1, 1, 2, 5, 10, 20, 30, 50, 70, 90, 99, 99.9])


def probability(
    data: SurvivalData,
    family: str = "weibull",
    *,
    groups: Any = None,
    line: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """A transform of R against log time, which is straight if the family fits. Covariates play no part.

    R is the Kaplan-Meier estimate averaged across each jump. With censoring intervals it is Turnbull's
    estimate at their right ends, which is where the data fix it.

    | Family | Height | Slope |
    |---|---|---|
    | exponential, weibull | log(-log R) | 1, shape |
    | lognormal | the normal quantile of 1 - R | 1 / sigma |
    | loglogistic | log((1 - R) / R) | shape |
    | frechet | log(-log(1 - R)) | -shape |

    Args:
        groups: A label for each row. Parallel groups support an accelerated-failure-time model.
        line: Draw each group's maximum-likelihood fit. If the first entry is after 0, it is conditional on
            that entry as R is, and so bends.
    """
    check_choice("family", family, _PAPERS)
    if not isinstance(data, SurvivalData) or data.time.ndim != 1:
        raise TypeError(f"A probability plot needs one set of survival data; got {data!r:.60}.")
    paper, members = _PAPERS[family], group_rows(data, groups)
    points = [_points(data, is_member) for _, is_member in members]
    if not any(time.size for time, _ in points):
        raise ValueError("A probability plot needs failures after time 0, and these data have none.")
    ax, entries = one_axes(ax), []
    for (name, is_member), (time, survival) in zip(members, points, strict=True):
        (dots,) = ax.plot(
            time, paper.height(survival), linestyle="none", marker="o", markersize=4, label=name
        )
        entries.append((dots, name))
        if line and time.size > 1:
            grid, modelled = _fitted_line(lifetimes_only(data, is_member), family, time)
            ax.plot(grid, paper.height(modelled), color=dots.get_color(), linewidth=1.2)
    use_log_scale(ax, "x")
    _add_percent_scale(ax, paper)
    label_axes(ax, "Time", paper.formula, f"{paper.title} probability plot")
    add_legend(ax, entries)
    return ax


def _points(data: SurvivalData, is_member: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    curve = observed_curve(data, is_member)
    is_jump = np.asarray(curve.events) > 0
    time, after = np.asarray(curve.time)[is_jump], np.asarray(curve.survival(curve.time).value)[is_jump]
    has_intervals = np.any(is_member & np.asarray(data.failed) & ~np.asarray(data.event))
    survival = after if has_intervals else (np.append(1, after)[:-1] + after) / 2
    kept = np.flatnonzero((time > 0) & (survival > 0) & (survival < 1))
    kept = kept[thinned(time[kept])]
    return time[kept], survival[kept]


def _fitted_line(data: SurvivalData, family: str, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    result = fit(aft(family), data)
    assert result.model.distribution is not None
    life = result.model.distribution(result.params, data.x[0], np.zeros((), data.time.dtype))  # type: ignore[arg-type]
    origin = 0.0 if data.entry is None else np.asarray(data.entry)[np.asarray(data.weights) > 0].min()
    grid = np.geomspace(time[0], time[-1], GRID_SIZE - 1)
    hazard = np.asarray(life.cumulative_hazard(np.append(origin, grid)))
    survival = np.exp(hazard[0] - hazard[1:])
    is_drawn = (survival > 0) & (survival < 1) & bool(result.converged)
    return grid[is_drawn], survival[is_drawn]


def _add_percent_scale(ax: Axes, paper: _Paper) -> None:
    heights, (low, high) = paper.height(1 - _PERCENTS / 100), ax.get_ylim()
    ticks: list[int] = []
    for index, height in enumerate(heights):
        if low <= height <= high and (not ticks or abs(height - heights[ticks[-1]]) > (high - low) / 16):
            ticks.append(index)
    right = ax.secondary_yaxis("right")
    right.set_ticks(heights[ticks], [f"{percent:g}" for percent in _PERCENTS[ticks]])
    right.set_ylabel("Percent failed")
