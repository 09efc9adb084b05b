"""Estimators for what an ordinary run meets too seldom: rare outages and rare losses."""
