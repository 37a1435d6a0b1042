"""Rows in the order in which risk sets grow, and the partial likelihood's denominators."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.core.data import SurvivalData, case_weights, fill_absent
from jaxsurv.numerics import interval_sums
from jaxsurv.numerics.scans import changes, following, from_run_end, previous, recurrence, scaled_running_sum
from jaxsurv.numerics.search import count_before, run_bounds


class RiskSets(NamedTuple):
    """The rows by falling stratum and time. At one time the events come last, together, and form a run.

    Absent rows come after all others, as censored rows of weight 1, where they are in nobody's risk set.

    Attributes:
        order: The input row at each place.
        rows: The sorted data.
        present: False for the rows of weight 0.
        restart: True at the first row of each stratum, and at absent rows.
        tied: True for an event that is tied with the event before it.
        event_weight: The weight of an event, and 0 for other rows.
        intervals: With delayed entry, the later places at which each row is still at risk.
    """

    order: Array
    rows: SurvivalData
    present: Array
    restart: Array
    tied: Array
    event_weight: Array
    intervals: interval_sums.Intervals | None


def _sort_key(data: SurvivalData, xp: Any) -> Any:
    """One integer that falls with time and puts events after censorings, since one key sorts fastest."""
    bits = data.time.view(f"uint{8 * data.time.dtype.itemsize}")
    key = ~(bits << 1) - (~data.event).astype(bits.dtype) - 1
    return key if data.weights is None else xp.where(data.weights != 0, key, ~xp.zeros_like(key))


def _stratum_key(data: SurvivalData, xp: Any) -> Any:
    key = -(xp.zeros(data.time.shape, np.int32) if data.strata is None else data.strata)
    return key if data.weights is None else xp.where(data.weights != 0, key, np.iinfo(np.int32).max)


def host_order(batch: SurvivalData) -> np.ndarray:
    """The order of each replicate's rows, from NumPy, which sorts several times faster than XLA on a CPU."""
    order = np.argsort(_sort_key(batch, np), axis=-1)
    if batch.strata is not None:
        by_stratum = np.argsort(
            np.take_along_axis(_stratum_key(batch, np), order, -1), axis=-1, kind="stable"
        )
        order = np.take_along_axis(order, by_stratum, -1)
    return order.astype(np.int32)


def risk_sets(data: SurvivalData, order: Array | None = None) -> RiskSets:
    """Sort the rows, unless their order is given, and find the ties."""
    data = fill_absent(data)
    if order is None:
        timing = lax.stop_gradient(data)
        keys = (*([] if data.strata is None else [_stratum_key(timing, jnp)]), _sort_key(timing, jnp))
        order = lax.sort(
            (*keys, jnp.arange(data.time.size, dtype=jnp.int32)), num_keys=len(keys), is_stable=False
        )[-1]
    rows = jax.tree.map(lambda column: column.at[order].get(mode="promise_in_bounds"), data)
    weights, stratum = case_weights(rows), _stratum_key(rows, jnp)
    present = weights != 0
    event = rows.event & present
    restart = changes(stratum) | ~present
    tied = event & previous(event, False) & ~changes(rows.time) & ~restart
    intervals = None
    if rows.entry is not None:
        falling = lax.stop_gradient(-rows.time)
        stop = count_before(stratum, falling, stratum, -rows.entry, inclusive=False)
        intervals = interval_sums.arrange(run_bounds(~tied)[1] + 1, jnp.where(present, stop, 0))
    rows = rows if rows.weights is None else rows.replace(weights=jnp.where(present, weights, 1))
    return RiskSets(order, rows, present, restart, tied, jnp.where(event, weights, 0), intervals)


def tie_shares(event_weight: Array, tied: Array, is_efron: bool) -> tuple[Array, Array]:
    """For each row: its run's mean event weight, and the share of the run's risk in its denominator.

    Breslow keeps all d tied events in each of their d denominators. Efron keeps 1 / d, 2 / d, ..., d / d.
    """
    ends = ~following(tied, False)
    rank = recurrence(tied, jnp.ones_like(event_weight))
    count = from_run_end(rank, ends)
    mean_weight = from_run_end(recurrence(tied, event_weight), ends) / count
    return mean_weight, rank / count if is_efron else jnp.ones_like(rank)


def log_risk_parts(sets: RiskSets, predictor: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """The weighted risk of those at risk outside each row's run, and of the run, each as (log scale, sum)."""
    log_risk = predictor if sets.rows.weights is None else predictor + jnp.log(sets.rows.weights)
    first, last = run_bounds(~sets.tied)
    run_scale, run_sum = (part[last] for part in scaled_running_sum(log_risk, ~sets.tied))
    if sets.intervals is not None:
        return interval_sums.covering_sums(sets.intervals, log_risk), (run_scale, run_sum)
    scale, total = (part[first - 1] for part in scaled_running_sum(log_risk, sets.restart))
    is_alone = sets.restart[first]
    return (jnp.where(is_alone, run_scale, scale), jnp.where(is_alone, 0, total)), (run_scale, run_sum)


def log_denominators(sets: RiskSets, predictor: Array, share: Array) -> Array:
    """The log of each row's denominator. It is finite for censored rows too, where it is not used."""
    (scale, others), (run_scale, run) = log_risk_parts(sets, predictor)
    top = jnp.maximum(scale, run_scale)
    return top + jnp.log(others * jnp.exp(scale - top) + share * run * jnp.exp(run_scale - top))


def linear_predictor(sets: RiskSets, beta: Array) -> Array:
    """x @ beta + offset, for the sorted rows."""
    predictor = sets.rows.x @ beta
    return predictor if sets.rows.offset is None else predictor + sets.rows.offset
