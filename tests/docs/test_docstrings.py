import doctest
import inspect

import pytest

import queuecheck as qc

CALLED = [name for name in qc.__all__ if callable(getattr(qc, name)) and not name.endswith(("Error", "Warning"))]


@pytest.mark.parametrize("name", CALLED)
def test_a_public_name_has_an_example_that_is_python(name):
    examples = doctest.DocTestParser().get_examples(inspect.getdoc(getattr(qc, name)))
    assert examples
    for example in examples:
        compile(example.source, name, "exec")


@pytest.mark.parametrize(
    "name", [name for name in CALLED if getattr(qc, name).__module__.startswith("queuecheck.model")]
)
def test_the_examples_of_the_model_run(name):
    names = {"qc": qc}
    for example in doctest.DocTestParser().get_examples(inspect.getdoc(getattr(qc, name))):
        exec(example.source, names)
    assert set(names) - {"qc", "__builtins__"}
