"""How the order of repair sets the capacity of a pool of different servers (Chakka 1995, chapter 6)."""

from queuecheck.analytic.repair.capacity import Search, operative_speed, search_orders
from queuecheck.analytic.repair.heuristics import heuristic_orders
from queuecheck.analytic.repair.pool import SUPPORT, Order, Pool

__all__ = ["SUPPORT", "Order", "Pool", "Search", "heuristic_orders", "operative_speed", "search_orders"]
