"""Exact steady states, straight from a model: its Markov chain, or a closed form where there is one."""

from queuecheck.analytic.exact.answering import check_exact, solve_exact

__all__ = ["check_exact", "solve_exact"]
