"""The model files shipped with the package."""

from pathlib import Path


def files() -> dict[str, Path]:
    """Each example's file, by name."""
    return {file.stem: file for file in sorted(Path(__file__).parent.glob("*.toml"))}


def overlays() -> dict[str, Path]:
    """Likewise the models for `plan`, which have no queues."""
    return {file.stem: file for file in sorted(Path(__file__).with_name("overlays").glob("*.toml"))}
