"""Saved results: their file, their records, and the fingerprint that says when they may be reused."""
