"""Approximations that stand a steady state in for each moment of a timetable."""
