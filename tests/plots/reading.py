"""Reading back what a plot drew, and plain NumPy answers to hold it against."""

import numpy as np

# R's estimates for the seven units.
COX_BETA, COX_SE = 0.765048, 0.605674
INTERCEPT, SLOPE, SHAPE = 7.586359, -0.468235, 2.05563


def lines(ax, style):
    """The (x, y) of each line with this line style, where "None" means markers alone."""
    return [np.asarray(line.get_data(), float) for line in ax.lines if line.get_linestyle() == style]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def texts(ax):
    return [text.get_text() for text in ax.texts]


def band_at(collection, x):
    """The lower and upper edge of a shaded band at an x inside it."""
    corners = np.concatenate([path.vertices for path in collection.get_paths()])
    (x0, y0), (x1, y1) = corners[:-1].T, corners[1:].T
    spans = (np.minimum(x0, x1) <= x) & (x <= np.maximum(x0, x1)) & (x0 != x1)
    heights = y0[spans] + (y1 - y0)[spans] * (x - x0[spans]) / (x1 - x0)[spans]
    return heights.min(), heights.max()


def product_limit(time, event, at):
    time, event = np.asarray(time), np.asarray(event, bool)
    factors = {u: 1 - np.sum(event & (time == u)) / np.sum(time >= u) for u in time[event]}
    return np.array([np.prod([factor for u, factor in factors.items() if u <= t]) for t in at])


def units_breslow(at):
    """The seven units' cumulative hazard at x = 0."""
    risk = np.exp(COX_BETA * np.array([10, 3, 5, 3, 4, 1]))
    jumps = {10: 1 / risk.sum(), 120: 1 / risk[3:].sum(), 400: 1 / risk[4:].sum()}
    return np.array([sum(jump for u, jump in jumps.items() if u <= t) for t in at])


def units_weibull(t, x):
    """The seven units' cumulative hazard under the Weibull regression."""
    return (t / np.exp(INTERCEPT + SLOPE * x)) ** SHAPE
