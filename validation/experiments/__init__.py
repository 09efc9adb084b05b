"""Validation at many points: sweeps over parameters, and studies over random networks."""
