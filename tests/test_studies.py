"""Small runs of the experiments that are Monte Carlo studies, and of the benchmark's harness."""

import numpy as np
import pytest

from experiments import epoxy_power, tire_study
from experiments.benchmarks import fits
from experiments.benchmarks.cases import Case


def test_the_tire_study_keeps_covariates_as_often_as_r(capsys):
    results = tire_study.run(4000).results
    is_clean, expected = results["status"] == 0, np.array(tire_study.R_CLEAN_SHARES)
    error = np.sqrt(expected * (1 - expected) * (1 / 1806 + 1 / is_clean.sum()))
    assert np.all(abs(results["kept"][is_clean].mean(axis=0) - expected) < 3 * error)
    assert abs(is_clean.mean() - 1806 / 4000) < 3 * np.sqrt(2 * 0.25 / 4000)
    assert results["events"].mean() == pytest.approx(11.0, abs=0.2)
    assert "infinite estimate" in capsys.readouterr().out


def test_the_equal_betas_test_gains_power_as_beta_changes_more(tmp_path):
    table = epoxy_power.main(tmp_path, replicates=200)
    assert np.all(np.diff(table["rejected at 5%"]) > 0)
    assert table["no test"].sum() <= 12
    assert (tmp_path / "epoxy_power.png").exists()


def test_the_benchmark_compares_answers_between_processes():
    ours, own = fits.race(Case("weibull", 50, 2, 1), fits.CONTENDERS[:2], rounds=1)
    assert ours.disagreement == 0
    assert own.disagreement < 1e-6
