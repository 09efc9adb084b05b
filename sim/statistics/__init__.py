"""Output analysis: batch means, confidence intervals, percentiles and diagnostics."""
