"""Published analyses, reproduced with the public interface. Run one as `python -m experiments.machines`."""
