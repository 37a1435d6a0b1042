import jax
import numpy as np
import pytest

import jaxsurv as js
from tests.reference import from_r
from tests.reference.awkward import COLUMNS, awkward, close

R = from_r("curves")["logrank"]
WEIGHTED = {"weights": "count", "strata": "stratum"}


def by_hand(time, event, groups, rho=0, gamma=0, entry=None, weights=None, strata=None):
    """The statistic from one hypergeometric table at each event time."""
    time, event, groups = map(np.asarray, (time, event, groups))
    entry = np.full(time.size, -1) if entry is None else entry
    strata = np.zeros(time.size) if strata is None else strata
    members = (groups[:, None] == np.unique(groups)) * (1 if weights is None else weights[:, None])
    excess, variance = 0, 0
    for stratum in np.unique(strata):
        survival, own = 1.0, strata == stratum
        for t in np.unique(time[own & (event == 1)]):
            at_risk = (own & (entry < t) & (time >= t)) @ members
            events = (own & (time == t) & (event == 1)) @ members
            n, d, weight = at_risk.sum(), events.sum(), survival**rho * (1 - survival) ** gamma
            share = at_risk / n
            excess += weight * (events - d * share)
            variance += weight**2 * d * (n - d) / max(n - 1, 1) * (np.diag(share) - np.outer(share, share))
            survival *= 1 - d / n
    return excess @ np.linalg.pinv(variance, 1e-10) @ excess


@pytest.mark.parametrize(
    ("case", "options", "rho"),
    [
        ("plain", {}, 0.0),
        ("peto", {}, 1.0),
        ("weighted_strata", WEIGHTED, 0.0),
        ("weighted_strata_peto", WEIGHTED, 1.0),
    ],
)
def test_equals_survdiff(case, options, rho):
    test = js.logrank(awkward(**options), COLUMNS["group"], rho=rho)
    close([test.statistic, test.p_value, test.df], [R[case]["statistic"], R[case]["p"], 2])
    close([test.observed, test.expected], [R[case]["observed"], R[case]["expected"]])


def test_delayed_entry_equals_the_exact_score_test():
    close(js.logrank(awkward(entry="entry", strata="stratum"), COLUMNS["group"]).statistic, R["entry_strata"])


@pytest.mark.parametrize(("rho", "gamma"), [(0.0, 1.0), (1.0, 1.0), (0.5, 2.0)])
def test_fleming_harrington_weights_on_shuffled_rows(rho, gamma):
    options, rows = {"entry": "entry", **WEIGHTED}, np.random.default_rng(0).permutation(60)
    test = js.logrank(awkward(rows, **options), COLUMNS["group"][rows], rho=rho, gamma=gamma)
    columns = {option: COLUMNS[name] for option, name in options.items()}
    close(test.statistic, by_hand(COLUMNS["time"], COLUMNS["event"], COLUMNS["group"], rho, gamma, **columns))


def test_batteries():
    cells = js.datasets.batteries()
    test = js.logrank(js.survival_data(cells["cycles"], cells["failed"]), cells["batch"])
    assert test.statistic == pytest.approx(0.048552, abs=5e-7)


@pytest.mark.parametrize(("rho", "gamma"), [(0.0, 0.0), (1.0, 0.0), (0.0, 1.0)])
@pytest.mark.parametrize(
    "rows",
    [
        pytest.param(([0, 0, 1, 2, 3, 4], [1, 1, 1, 0, 1, 1], "aababb"), id="events at time 0"),
        pytest.param(([1, 2, 3, 4, 5, 6], [1, 0, 1, 0, 1, 0], "ababab"), id="a group without events"),
    ],
)
def test_hard_input(rows, rho, gamma):
    time, event, groups = rows
    test = js.logrank(js.survival_data(time, event), list(groups), rho=rho, gamma=gamma)
    close([test.statistic, test.df], [by_hand(time, event, list(groups), rho, gamma), 1])


def test_a_group_never_at_risk_at_an_event_costs_no_degree_of_freedom():
    time, event, groups = [1, 1, 3, 4, 5, 6], [0, 0, 1, 1, 1, 0], list("aabcbc")
    test = js.logrank(js.survival_data(time, event), groups)
    close([test.statistic, test.df], [by_hand(time, event, groups), 1])


def test_without_events_there_is_no_test():
    test = js.logrank(js.survival_data([1, 2, 3, 4, 5, 6], [0] * 6), list("ababab"))
    assert test.df == 0 and np.isnan(test.p_value)


def test_no_count_overflows_with_many_at_risk():
    rng = np.random.default_rng(1)
    time, groups = rng.integers(1, 6, 100_000), rng.integers(0, 2, 100_000)
    close(js.logrank(js.survival_data(time), groups).statistic, by_hand(time, time > 0, groups))


def test_float32_keeps_its_digits_on_many_rows():
    rng = np.random.default_rng(1)
    time, groups = rng.permutation(200_000) + 1, rng.integers(0, 2, 200_000)
    member = groups[np.argsort(time)]
    share = np.cumsum(member[::-1])[::-1] / np.arange(200_000, 0, -1)
    with jax.enable_x64(False):
        statistic = js.logrank(js.survival_data(time), groups).statistic
    assert statistic.dtype == np.float32
    close(statistic, np.sum(member - share) ** 2 / (share @ (1 - share)), rtol=1e-3)


def test_traced_groups_under_vmap():
    groups = np.stack([COLUMNS["group"], 7 * COLUMNS["b"] - 2, COLUMNS["cluster"]])
    tests = jax.jit(jax.vmap(lambda labels: js.logrank(awkward(), labels)))(groups)
    two = by_hand(COLUMNS["time"], COLUMNS["event"], COLUMNS["b"])
    close(tests.statistic, [R["plain"]["statistic"], two, np.nan])  # 15 groups exceed max_groups
    assert tests.df[:2].tolist() == [2, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.logrank(awkward(), np.ones(60)), "at least two groups"),
        (lambda: js.logrank(awkward(), [1, 2]), "Lengths differ"),
        (lambda: js.logrank(awkward(), np.where(np.arange(60) == 4, np.nan, 1)), "missing in row 4"),
        (lambda: js.logrank(awkward(weights="weight"), COLUMNS["b"]), "must be whole"),
        (lambda: js.logrank(awkward(), COLUMNS["b"], rho=-1), "must not be negative"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
