"""Every number that the experiments print equals its reference, to the reference's last digit."""

import contextlib
import functools
import importlib
import io
from decimal import Decimal

import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxsurv as js
from experiments.reporting import Check, compare, compare_columns
from experiments.tires import tire_data

# For each experiment: how many numbers it checks, how many figures it draws, and the misprints that it names.
EXPERIMENTS = {
    "machines": (13, 4, ["0.0048"]),
    "batteries": (37, 3, ["-3.45", "4.2", "0.1", "3.2"]),
    "brake_pads": (11, 3, ["0.1122"]),
    "epoxy": (94, 3, ["4.52e-05", "148,", "-0.3794", "-0.3985"]),
    "tires": (33, 2, ["1.01", "1.11"]),
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    @functools.cache
    def once(name):
        folder = tmp_path_factory.mktemp(name)
        with contextlib.redirect_stdout(io.StringIO()) as output:
            comparison = importlib.import_module(f"experiments.{name}").main(folder)
        return comparison, output.getvalue(), sorted(folder.iterdir())

    return once


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_an_experiment_reproduces_its_source(run, name):
    (comparison, printed, figures), (numbers, figure_count, misprints) = run(name), EXPERIMENTS[name]
    wrong = {
        quantity: (ours, reference)
        for quantity, (ours, reference) in comparison.items()
        if Decimal(ours).quantize(Decimal(reference)) != Decimal(reference)
    }
    assert wrong == {}
    assert len(comparison) == numbers
    assert set(misprints) <= set(printed.split())
    assert len(figures) == figure_count
    assert all(plt.imread(figure).std() > 0.05 for figure in figures)


def test_the_tires_differ_from_the_data_set_in_one_cell():
    data, tires = tire_data(), js.datasets.tires()
    original = np.column_stack([tires[name] for name in data.names])
    assert np.argwhere(np.asarray(data.x) != original).tolist() == [[2, data.names.index("inter")]]


def test_a_piece_without_events_leaves_the_other_rates_as_events_over_exposure():
    epoxy = js.datasets.epoxy()
    data = js.survival_data(epoxy["minutes"][epoxy["kv"] == 52.5])
    fit = js.fit(js.piecewise(js.equal_width_cuts(data, 12)), data)
    events = np.array([3, 5, 5, 2, 1, 1, 0, 0, 0, 1, 0, 2])
    exposure = np.array([28873, 21785, 15579, 8935, 7350, 5900, 4650, 4650, 4650, 3220, 3100, 2785]) / 3
    assert fit.converged
    np.testing.assert_array_equal(fit.flagged["log_rate"], events == 0)
    np.testing.assert_allclose(np.exp(fit.params["log_rate"]), events / exposure, rtol=1e-8)


def test_the_gamma_hazard_rises_above_shape_1_and_falls_below():
    times = np.linspace(0.1, 15, 401)[:, None]
    assert np.all(np.diff(js.distribution("gamma", shape=2, scale=2).hazard(times), axis=0) > 0)
    assert np.all(np.diff(js.distribution("gamma", shape=0.5, scale=2).hazard(times), axis=0) < 0)


@pytest.mark.parametrize(
    ("ours", "reference", "agrees", "printed"),
    [
        (0.112139, "0.1122", False, "0.1121"),
        (-7.33096, "-7.3310", True, "-7.3310"),
        (4.5174e-5, "4.517e-05", True, "4.517e-05"),
        (3.1e11, "8e+10", False, "3e+11"),
        (np.nan, "1", False, "nan"),
    ],
)
def test_agreement_is_judged_at_the_last_printed_digit(ours, reference, agrees, printed):
    assert (Check(ours, reference).agrees, Check(ours, reference).printed) == (agrees, printed)


def test_a_disagreement_is_printed_as_one(capsys):
    compare("Title", {"rate": (1.26, "1.2")})
    compare_columns("Title", "time", [10, 20], {"H": ([1.0, 2.6], "1.0 2.5")})
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["rate", "1.3", "1.2", "no"] in rows
    assert ["10", "1.0", "1.0", "yes"] in rows
    assert ["20", "2.6", "2.5", "no"] in rows
