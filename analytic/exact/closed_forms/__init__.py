"""Models whose steady state is known by formula."""
