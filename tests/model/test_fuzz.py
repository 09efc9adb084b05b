"""Whatever the reader is given, it returns a model or one of its own errors."""

import math
import warnings

from hypothesis import given, settings, strategies as st

import queuecheck as qc
from queuecheck import examples
from queuecheck.model.data.text import decode
from queuecheck.model.files.reading import build, parse
from queuecheck.model.flows.overload import require_stable
from queuecheck.model.results.metrics import quantities
from queuecheck.model.spec.expressions import evaluate
from queuecheck.model.spec.settings import apply_settings, read_value, split_setting

quick = settings(max_examples=300, derandomize=True, deadline=None, database=None)
TEXTS = [file.read_text(encoding="utf-8") for file in examples.files().values()]
WORDS = [
    "rate",
    "mean",
    "scv",
    "dist",
    "erlang",
    "mmpp",
    "unlimited",
    "all",
    "a",
    "load",
    "9**9**9",
    "nan",
    "1",
    "times",
]
scalars = st.one_of(
    st.none(), st.booleans(), st.integers(), st.floats(), st.dates(), st.sampled_from(WORDS), st.text(max_size=5)
)
values = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=3),
    max_leaves=6,
)


def assert_model_or_clear_error(read):
    try:
        with warnings.catch_warnings(action="ignore", category=qc.QueuecheckWarning):
            model = build(read())
        require_stable(model)
    except qc.QueuecheckError as error:
        message = str(error)
    else:
        assert quantities(model)
        return
    assert 10 < len(message) < 10_000


def places(holder):
    for slot in holder if isinstance(holder, dict) else range(len(holder)):
        yield holder, slot
        if isinstance(holder[slot], dict | list):
            yield from places(holder[slot])


@quick
@given(st.sampled_from(TEXTS), st.integers(0, 10**6), values, st.booleans())
def test_any_value_anywhere(text, position, value, remove):
    written = parse(text)
    found = list(places(written))
    holder, slot = found[position % len(found)]
    if remove:
        del holder[slot]
    else:
        holder[slot] = value
    assert_model_or_clear_error(lambda: written)


@quick
@given(st.sampled_from(TEXTS), st.integers(0, 10**6), st.integers(0, 8), st.binary(max_size=6))
def test_any_damage_to_the_bytes(text, position, cut, inserted):
    data = text.encode()
    at = position % len(data)
    assert_model_or_clear_error(lambda: parse(decode(data[:at] + inserted + data[at + cut :], "file")))


@quick
@given(st.lists(st.sampled_from([*WORDS, "nodes", "pool", "servers", ".", ".", "=", '"', "'", "{", "\\"]), max_size=9))
def test_any_setting(words):
    def read():
        key, text = split_setting("".join(words))
        return apply_settings(qc.load("example:crew").description(), {key: read_value(text)})

    assert_model_or_clear_error(read)


@quick
@given(
    st.text(max_size=20)
    | st.lists(st.sampled_from([*"0129+-*/%().,ej_ x", "**", "exp(", "1e308", "max("])).map("".join)
)
def test_any_expression(text):
    try:
        value = evaluate(text, lambda _: 2.0)
    except ValueError as error:
        message = str(error)
    else:
        assert math.isfinite(value)
        return
    assert message.startswith(("'", '"'))


# Each tree carries its text and its value, so the parser is held against Python's own arithmetic.
def combined(inner):
    operations = {"+": float.__add__, "-": float.__sub__, "*": float.__mul__}
    return st.builds(
        lambda left, sign, right: (f"({left[0]} {sign} {right[0]})", operations[sign](left[1], right[1])),
        inner,
        st.sampled_from(list(operations)),
        inner,
    )


@quick
@given(st.recursive(st.floats(-1e3, 1e3).map(lambda x: (repr(x), x)) | st.just(("x", 2.0)), combined, max_leaves=10))
def test_arithmetic_has_its_usual_value(tree):
    assert evaluate(tree[0], lambda _: 2.0) == tree[1]
