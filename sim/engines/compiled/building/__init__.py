"""Writes a model into memory as the records that the kernels read."""
