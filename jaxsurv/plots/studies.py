"""Plots of a Monte Carlo study, from arrays with a leading replicate axis in which NaN marks a failure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jax.typing import ArrayLike

from jaxsurv.core.estimate import normal_cutoff
from jaxsurv.plots.canvas import (
    GUIDE,
    LITERAL,
    add_legend,
    label_axes,
    one_axes,
    shown,
    thinned,
    use_log_scale,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAN_BANDS = ((0.05, 0.95, 0.18), (0.25, 0.75, 0.32))


def selection_shares(
    kept: ArrayLike | Mapping[Any, ArrayLike],
    names: Sequence[str] | None = None,
    *,
    truth: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """How often each covariate was kept, with Wilson's 95% Monte Carlo interval.

    Args:
        kept: (replicates, p) of 1 or True, 0 or False, and NaN; or a dict of such arrays, to compare by name.
        names: The p covariates' names.
        truth: (p,) The true coefficients, or True for those that matter. Their names are set in bold.
    """
    given = kept.items() if isinstance(kept, Mapping) else [("", kept)]
    series = [(shown(name), *_usable("kept", _replicates("kept", flags, 2))) for name, flags in given]
    if len({flags.shape[1] for _, flags, _ in series}) != 1:
        raise ValueError("kept must hold at least one array, and each must have the same number of columns.")
    if not all(np.isin(flags, (0, 1)).all() for _, flags, _ in series):
        raise ValueError("kept must hold only 1 or True, 0 or False, and NaN for a failed replicate.")
    rows = np.arange(series[0][1].shape[1])
    names = [f"x{j}" for j in rows] if names is None else [shown(name) for name in names]
    matters = np.zeros(rows.size, bool) if truth is None else np.asarray(truth) != 0
    if len(names) != rows.size or matters.shape != rows.shape:
        raise ValueError(
            f"kept has {rows.size} columns, so names and truth must each have {rows.size} entries."
        )

    ax = one_axes(ax, height=min(1.5 + 0.3 * len(series) + 0.24 * rows.size * (len(series) + 0.5), 200))
    thickness, entries = 0.8 / len(series), []
    for position, (name, flags, count) in enumerate(series):
        share, (lower, upper) = flags.mean(axis=0), _wilson(flags.mean(axis=0), len(flags))
        centres = rows - 0.4 + thickness * (position + 0.5)
        bars = ax.barh(centres, share, thickness)
        ax.hlines(centres, lower, upper, color="black", linewidth=1)
        for centre, value, end in zip(centres, share, upper, strict=True):
            ax.text(end + 0.01, centre, f"{value:.2f}", va="center", fontsize="small")
        entries.append((bars[0], f"{name}: {count}" if name else ""))
    ax.set_yticks(rows, names, **LITERAL)
    for text, is_true in zip(ax.get_yticklabels(), matters, strict=True):
        text.set_fontweight("bold" if is_true else "normal")
    # The legend gets empty rows of its own, since any bar may be long.
    has_legend = any(name for _, name in entries)
    ax.set(xlim=(0, 1.1), ylim=(rows.size - 0.4 + has_legend * (0.3 + 0.25 * len(series)), -0.6))
    x_label = "Share of replicates kept" + ("" if truth is None else " (bold: in the true model)")
    label_axes(ax, x_label, "", "" if has_legend else series[0][2])
    add_legend(ax, entries, loc="lower right")
    return ax


def fan(
    times: ArrayLike,
    curves: ArrayLike,
    truth: ArrayLike | None = None,
    *,
    examples: int = 20,
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The median of many fitted curves, with their middle 50% and 90% at each time, against the truth.

    Args:
        times: (k,) Increasing.
        curves: (replicates, k). A replicate with a NaN anywhere is left out, and counted as failed.
        truth: (k,) The true curve.
        examples: How many of the curves to draw as well.
        log: Put the curves on a log scale.
    """
    times = np.asarray(times, float)
    usable, count = _usable("curves", _replicates("curves", curves, 2))
    if times.shape != usable.shape[1:] or (truth is not None and np.shape(truth) != times.shape):
        raise ValueError(
            f"curves has {usable.shape[1]} columns, so times and truth must each have as many entries."
        )
    if not np.all(np.diff(times) > 0):
        raise ValueError("times must be increasing.")

    def quantile(share: float) -> np.ndarray:
        # An order statistic needs no arithmetic between curves, some of which may be infinite.
        return np.quantile(usable, share, axis=0, method="inverted_cdf")

    ax = one_axes(ax)
    (median,) = ax.plot(times, quantile(0.5), zorder=3)
    entries: list[tuple[Any, str]] = [(median, "Median")]
    for low, high, alpha in _FAN_BANDS:
        band = ax.fill_between(
            times, quantile(low), quantile(high), color=median.get_color(), alpha=alpha, lw=0
        )
        entries.insert(1, (band, f"Middle {high - low:.0%}"))
    if truth is not None:
        entries.insert(0, (ax.plot(times, truth, color="black", linestyle="--", zorder=4)[0], "Truth"))
    if log:
        use_log_scale(ax, "y")
    # The view is fixed first, so that one wild replicate cannot flatten the rest.
    ax.set_ylim(ax.get_ylim())
    for curve in usable[: max(examples, 0)]:
        ax.plot(times, curve, color=median.get_color(), linewidth=0.5, alpha=0.35)
    label_axes(ax, "Time", "Estimate", count)
    add_legend(ax, entries)
    return ax


def zip_plot(
    estimate: ArrayLike,
    se: ArrayLike | None,
    truth: float,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Every replicate's interval, ranked so that those that miss come last (Morris, White and Crowther).

    If coverage is right, the colour changes at `level`. A lopsided zip shows bias.

    Args:
        estimate: (replicates,)
        se: (replicates,) For Wald intervals. None if `lower` and `upper` are given.
        lower: (replicates,) With `upper`, any other intervals, such as profile ones. They may be infinite.
        level: The intervals' nominal level.
    """
    estimate, cutoff = _replicates("estimate", estimate, 1), normal_cutoff(level)
    if (lower is None) != (upper is None) or (se is None) == (lower is None):
        raise ValueError("Give either se, or se=None with both lower= and upper=.")
    if np.ndim(truth) or not np.isfinite(truth):
        raise ValueError(f"truth must be one finite number; got {truth}.")
    others = [np.asarray(part, float) for part in (se, lower, upper) if part is not None]
    if any(part.shape != estimate.shape for part in others):
        raise ValueError(
            f"Lengths differ: estimate has shape {estimate.shape}, and so must its errors or limits."
        )
    limits = others if se is None else [estimate - cutoff * others[0], estimate + cutoff * others[0]]
    usable, count = _usable("estimate", np.column_stack([estimate, *limits]))
    centre, low, high = usable.T
    if np.any(low > high):
        raise ValueError("Some intervals end before they begin: se is negative, or lower exceeds upper.")
    covers = (low <= truth) & (truth <= high)
    with np.errstate(divide="ignore", invalid="ignore"):
        # How much of the way to its limit the truth lies: |z| / cutoff for a Wald interval.
        strain = np.nan_to_num((truth - centre) / np.where(truth > centre, high - centre, low - centre))
    order = np.lexsort((strain, ~covers))
    centile = 100 * (np.arange(order.size) + 0.5) / order.size
    drawn = thinned(centile)
    order, centile = order[drawn], centile[drawn]

    finite = np.append(usable[np.isfinite(usable)], truth)
    left, right = np.quantile(finite, [0, 1])
    # Limits of runaway fits may be huge, so the view stops at fences and such intervals run off its edge.
    first, third = np.quantile(finite, [0.25, 0.75])
    left, right = (
        min(max(left, first - 4 * (third - first)), truth),
        max(min(right, third + 4 * (third - first)), truth),
    )
    gap = 0.04 * (right - left) or 1.0
    low, high = np.clip([low, high], left - gap, right + gap)
    ax, entries = one_axes(ax), []
    (coverage_lower, coverage_upper), coverage = _wilson(covers.mean(), covers.size), covers.mean()
    covering = f"Cover: {coverage:.1%} ({coverage_lower:.1%}, {coverage_upper:.1%})"
    for name, rows, colour in (
        (f"Miss: {1 - coverage:.1%}", ~covers[order], "C1"),
        (covering, covers[order], "C0"),
    ):
        width = float(np.clip(150 / order.size, 0.3, 2))
        ax.hlines(centile[rows], low[order][rows], high[order][rows], color=colour, linewidth=width)
        entries.append((ax.plot([], [], color=colour)[0], name))
    entries.append((ax.axhline(100 * level, **GUIDE), f"Nominal {100 * level:g}%"))
    entries.append((ax.axvline(truth, color="black", linewidth=1), "Truth"))
    ax.set(xlim=(left - gap, right + gap), ylim=(0, 100))
    label_axes(ax, "Confidence interval", "Centile of distance from the truth", count)
    add_legend(ax, entries, loc="lower right")
    return ax


def _replicates(name: str, values: Any, axes: int) -> np.ndarray:
    array = np.asarray(values, float)
    if array.ndim != axes or array.size == 0:
        shape = "(replicates,)" if axes == 1 else "(replicates, columns)"
        raise ValueError(f"{name} must have shape {shape}; got {array.shape}.")
    return array


def _usable(name: str, table: np.ndarray) -> tuple[np.ndarray, str]:
    """The rows without a NaN, and words that count them and the others."""
    usable = table[~np.isnan(table).any(axis=1)]
    if len(usable) == 0:
        raise ValueError(f"Every replicate of {name} has a NaN, so there is nothing to draw.")
    failed = len(table) - len(usable)
    return usable, f"{len(usable):,} replicates" + (f" ({failed:,} more failed)" if failed else "")


def _wilson(share: Any, count: int) -> tuple[Any, Any]:
    pull = normal_cutoff(0.95) ** 2 / count
    margin = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return (share + pull / 2 - margin) / (1 + pull), (share + pull / 2 + margin) / (1 + pull)
