"""Simulation, studies, performance measures and the bootstrap."""
