"""Benchmarks, sweeps, figures and the command line."""
