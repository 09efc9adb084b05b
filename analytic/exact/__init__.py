"""Exact steady states, straight from a model: its Markov chain, or a closed form where there is one."""

from queuecheck.analytic.exact.routes import check_exact, solve_exact, solve_with_totals

__all__ = ["check_exact", "solve_exact", "solve_with_totals"]
