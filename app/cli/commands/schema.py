"""queuecheck schema"""

from queuecheck.cli import options


def schema(output: options.Output = None) -> None:
    """Print the JSON Schema of model files, for editors."""
    from queuecheck.model.files.schema import schema_text
    from queuecheck.model.files.writing import write_whole

    options.require_outputs(output)
    write_whole(output, schema_text()) if output else print(schema_text(), end="")
