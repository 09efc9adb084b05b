"""The model files shipped with the package."""

from pathlib import Path


def files() -> dict[str, Path]:
    """Each example's file, by name."""
    return {file.stem: file for file in sorted(Path(__file__).parent.glob("*.toml"))}
