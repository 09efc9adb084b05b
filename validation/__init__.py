"""Comparison of solvers with simulation: verdicts, sweeps, studies, plots and reports."""
