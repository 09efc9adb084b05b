"""The studies behind scripts/coverage."""
