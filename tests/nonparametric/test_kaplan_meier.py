import jax
import numpy as np
import pytest
from scipy import integrate

import jaxsurv as js
from tests.reference import from_r
from tests.reference.awkward import COLUMNS, awkward, close, fields

R = from_r("curves")
CASES = {"plain": {}, "full": {"entry": "entry", "weights": "weight"}}
Z = 1.959963984540054


def check_against_r(curve, expected):
    close(fields(curve.survival(R["times"])), list(expected["survival"].values()))
    close(fields(curve.cumulative_hazard(R["times"]))[:2], list(expected["hazard"].values()))
    quantiles = fields(curve.quantile(R["shares"]))[[0, 2, 3]]
    close(np.where(quantiles == np.inf, np.nan, quantiles), list(expected["quantile"].values()))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("limits", ["log", "log-log", "plain"])
def test_kaplan_meier_equals_survfit(case, limits):
    curve = js.kaplan_meier(awkward(**CASES[case]), limits=limits)
    check_against_r(curve, R[case][limits])
    close(fields(curve.rmst(20))[:2], R[case][limits]["rmst"])


@pytest.mark.parametrize("case", CASES)
def test_nelson_aalen_equals_survfit(case):
    curve = js.nelson_aalen(awkward(**CASES[case]), level=0.9)
    check_against_r(curve, R[case]["nelson_aalen"])
    close(curve.rmst(20).value, R[case]["nelson_aalen"]["rmst"][0])


@pytest.mark.parametrize("case", CASES)
def test_the_table_equals_r(case):
    table = js.kaplan_meier(awkward(**CASES[case])).table()
    close(
        [table[name] for name in ("time", "at_risk", "events", "survival")], list(R[case]["table"].values())
    )


def test_groups_and_their_difference_in_restricted_mean():
    curves, expected = js.kaplan_meier(awkward(), COLUMNS["b"]), R["rmst_by_b"]
    close([fields(curves[b].rmst(20))[:2] for b in (0, 1)], np.transpose([expected["value"], expected["se"]]))
    value, se = np.diff(expected["value"])[0], np.hypot(*expected["se"])
    close(
        fields(js.rmst_difference(awkward(), COLUMNS["b"], 20)), [value, se, value - Z * se, value + Z * se]
    )


def test_strata_as_groups_keep_their_labels():
    data = awkward(strata="stratum")
    curves, rows = js.kaplan_meier(data, data.strata), COLUMNS["stratum"] == "v"
    assert list(curves) == ["u", "v"]
    close(
        curves["v"].survival(1).value, 1 - np.mean(((COLUMNS["time"] == 1) & (COLUMNS["event"] == 1))[rows])
    )


def test_shuffled_rows_give_the_same_curve():
    shuffled = awkward(np.random.default_rng(0).permutation(60), **CASES["full"])
    check_against_r(js.kaplan_meier(shuffled), R["full"]["log"])


def test_rows_of_weight_zero_are_absent_whatever_they_hold():
    data = js.survival_data([1, np.nan, 3, 99], [1, 1, 0, 0], weights=[1, 0, 1, 0])
    curve = js.kaplan_meier(data)
    close([curve.survival(2).value, curve.quantile(0.5).value, curve.at_risk(0.5)], [0.5, 2, 2])


def test_conditional_quantities_equal_the_curve_of_the_survivors():
    curve = js.kaplan_meier(awkward())
    survivors = js.kaplan_meier(awkward().replace(weights=1.0 * (COLUMNS["time"] > 5)))
    close(fields(curve.survival(R["times"], given=5)), fields(survivors.survival(R["times"])))
    close(fields(curve.mean_residual_life(5, tau=20))[:2], fields(survivors.rmst(20))[:2] - [5, 0])


def test_brake_pads():
    time = [22.6, 22.7, 34.4, 36.7, 38.4, 38.8, 40.0, 41.0, 42.2, 45.1, *[50.0] * 10]
    estimate = js.kaplan_meier(js.survival_data(time, [1] * 7 + [0, 0, 1] + [0] * 10)).survival(45.1)
    close(estimate.value, 13 / 22)
    # This is 0.11214. The published 0.1122 is what the rounded factors 0.591 * 0.1898 give.
    close(estimate.se, 13 / 22 * np.sqrt(7 / (20 * 13) + 1 / (11 * 10)))


def test_four_events():
    curve = js.kaplan_meier(js.survival_data([1, 2, 3, 4]))
    close(curve.quantile([0, 0.25, 0.5, 0.6, 1]).value, [0, 1.5, 2.5, 3, 4])
    close(fields(curve.mean())[:2], [2.5, np.sqrt(5) / 4])
    close(curve.mean_residual_life(2).value, 1.5)
    close(curve.survival([-1, 0.5, 1, 4, 9, np.inf, np.nan]).value, [1, 1, 0.75, 0, 0, 0, np.nan])
    assert repr(curve).splitlines()[1].split()[:4] == ["1", "4", "1", "0.7500"]


def test_a_median_never_reached_and_times_outside_the_data():
    curve = js.kaplan_meier(js.survival_data([1, 2, 3, 4], [1, 0, 0, 0]))
    close(fields(curve.quantile(0.5))[[0, 2, 3]], [np.inf, 1, np.inf])
    close(fields(curve.survival(0.5)), [1, 0, 1, 1])
    close(fields(curve.survival(100))[:2], [0.75, np.sqrt(0.75 * 0.25 / 4)])
    assert curve.mean().value == np.inf


def test_all_censored():
    curve = js.kaplan_meier(js.survival_data([1, 2, 3, 4], [0, 0, 0, 0]))
    close(fields(curve.survival(3)), [1, 0, 1, 1])
    close(fields(curve.rmst(3)), [3, 0, 3, 3])
    assert curve.quantile(0.5).value == np.inf
    assert repr(curve) == "No events."


def test_one_subject():
    curve = js.kaplan_meier(js.survival_data([3.0]))
    close([*curve.survival([2, 3]).value, curve.quantile(0.5).value, curve.rmst(5).value], [1, 0, 3, 3])


def test_an_event_at_time_zero():
    curve = js.kaplan_meier(js.survival_data([0, 0, 2, 4], [1, 0, 1, 0]))
    close([curve.survival(0).value, curve.rmst(3).value], [0.75, 0.75 * 2 + 0.375])


@pytest.mark.parametrize("limits", ["log", "log-log", "plain"])
def test_five_failures_among_1500_keep_their_limits_in_range(limits):
    data = js.survival_data([1, 2, 3, 4, 5, *[6] * 1495], np.arange(1500) < 5)
    estimate = js.kaplan_meier(data, limits=limits).survival(np.arange(8.0))
    survival = 1 - np.minimum(np.arange(8), 5) / 1500
    close(fields(estimate)[:2], [survival, np.sqrt(survival * (1 - survival) / 1500)])
    assert np.all((estimate.lower > 0.99) & (estimate.lower <= estimate.value))
    assert np.all((estimate.value <= estimate.upper) & (estimate.upper <= 1))


def test_no_count_overflows_with_many_at_risk():
    # Without censoring Greenwood's variance is binomial. 60,000**2 is beyond a 32-bit integer.
    curve = js.kaplan_meier(js.survival_data(np.arange(60_000, dtype=np.int32) // 2 + 1))
    close(fields(curve.survival(300))[:2], [0.99, np.sqrt(0.99 * 0.01 / 60_000)])
    assert len(repr(curve).splitlines()) < 30


def smoothed_by_hand(t, bandwidth):
    """The hazard and its error, with the boundary kernel's moments found by quadrature."""
    time, event, weight, entry = (COLUMNS[name] for name in ("time", "event", "weight", "entry"))
    points = np.unique(time[event == 1])
    events = np.array([weight @ ((time == s) & (event == 1)) for s in points])
    at_risk = np.array([weight @ ((entry < s) & (time >= s)) for s in points])
    low, high = max(-1, -t / bandwidth), min(1, (time.max() - t) / bandwidth)
    m = [integrate.quad(lambda u, k=k: 0.75 * (1 - u**2) * u**k, low, high)[0] for k in range(3)]
    level, tilt = np.linalg.solve([m[:2], m[1:]], [1, 0])
    u = (points - t) / bandwidth
    kernel = 0.75 * np.maximum(1 - u**2, 0) * (level + tilt * u) / bandwidth
    return max(kernel @ (events / at_risk), 0), np.sqrt(kernel**2 @ (events / at_risk**2))


def test_the_smoothed_hazard_inside_and_at_both_ends():
    curve, last = js.nelson_aalen(awkward(**CASES["full"])), COLUMNS["time"].max()
    times = [0, 2, 11.5, 20, last - 3, last]
    default = 0.4 * last * np.unique(COLUMNS["time"][COLUMNS["event"] == 1]).size ** -0.2
    for given, bandwidth in ((6.0, 6.0), (None, default)):
        estimate = curve.hazard(times, bandwidth=given)
        close(fields(estimate)[:2].T, [smoothed_by_hand(t, bandwidth) for t in times])
        assert np.all((estimate.lower >= 0) & ((estimate.upper > estimate.value) | (estimate.se == 0)))
    assert np.isnan(curve.hazard(last + 1).value)


def test_the_smoothed_hazard_has_no_bias_at_time_zero():
    # Evenly spaced quantiles of a unit exponential. An uncorrected kernel would give 0.5 at time 0.
    data = js.survival_data(-np.log1p(-(np.arange(1500) + 0.5) / 1500), np.ones(1500, bool))
    close(js.kaplan_meier(data).hazard([0, 0.2, 1], bandwidth=0.5).value, [1, 1, 1], rtol=2e-3)


def test_under_vmap_each_replicate_stands_alone():
    def analyse(time):
        data = js.survival_data(time, COLUMNS["event"], entry=COLUMNS["entry"], weights=COLUMNS["weight"])
        curve = js.kaplan_meier(data)
        parts = curve.survival(8.0), curve.quantile(0.5), curve.rmst(20), js.nelson_aalen(data).hazard(9.0)
        return [*parts, js.rmst_difference(data, COLUMNS["b"], 20)]

    times = COLUMNS["time"] * np.array([[1.0], [1.5], [1.0]])
    times[2, 7] = np.nan
    batched = np.array([fields(part) for part in jax.jit(jax.vmap(analyse))(times)])
    for replicate in (0, 1):
        close(batched[..., replicate], [fields(part) for part in analyse(times[replicate])], rtol=1e-12)
    assert np.isnan(batched[:, 0, 2]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.kaplan_meier(awkward(), limits="logit"), "limits must be one of"),
        (lambda: js.kaplan_meier(awkward(), level=95), "level must lie between"),
        (lambda: js.kaplan_meier(awkward(strata="stratum")), "groups=data.strata"),
        (lambda: js.kaplan_meier(awkward(offset="offset")), "cannot honour offsets"),
        (lambda: js.kaplan_meier(js.interval_data([0], [1])), "js.turnbull"),
        (lambda: js.kaplan_meier(js.survival_data(np.ones((2, 3)))), "jax.vmap"),
        (lambda: js.kaplan_meier(awkward(), [0, 1]), "Lengths differ"),
        (lambda: js.kaplan_meier(awkward()).quantile(50), "p must lie between"),
        (lambda: js.kaplan_meier(awkward()).hazard(1, bandwidth=0), "bandwidth must be positive"),
        (lambda: js.rmst_difference(awkward(), COLUMNS["group"], 5), "needs two groups; there are 3"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
