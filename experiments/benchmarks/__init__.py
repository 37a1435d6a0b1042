"""jaxsurv beside its peers. Run `python -m experiments.benchmarks`; docs/performance.md has the method."""
