"""The records that Python and the kernels share."""
