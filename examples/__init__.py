"""The model files shipped with the package."""
