"""The simulators and the statistics of their output."""

from queuecheck.sim.simulation import Simulation
from queuecheck.sim.simulator import simulate

__all__ = ["Simulation", "simulate"]
