"""The simulators and the statistics of their output."""

from queuecheck.sim.simulating import simulate
from queuecheck.sim.simulation import Simulation

__all__ = ["Simulation", "simulate"]
