from experiments import nominal_levels


def test_size_and_coverage_are_within_three_monte_carlo_errors():
    found = nominal_levels.main(replicates=1000)
    for name, nominal in {"log-rank size": 0.05, "profile coverage": 0.95}.items():
        share, error = found[name]
        assert abs(share - nominal) < 3 * error
