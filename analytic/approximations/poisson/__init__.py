"""The methods `poisson` and `reduced-work-rate`: each node in isolation, with Poisson arrivals from the others."""
