"""A file as people save it gives the same model as the clean file."""

import codecs
import json
import re
import tomllib
import unicodedata
from pathlib import Path

import jsonschema
import pytest

import queuecheck as qc
from queuecheck import examples
from queuecheck.model.files.reading import read_model
from queuecheck.model.files.schema import schema
from queuecheck.model.files.writing import to_toml

CLEAN = """name = "Café"
[sources.main]
to = "entrée nord"
arrivals = { rate = 0.5 }
[nodes."entrée nord"]
service = { dist = "erlang", phases = 2, mean = 1 }
servers = "unlimited"
routing = { Till = 1 }
[nodes.Till]
service = { mean = 1 }
capacity = 3
when_full = "block-after"
"""


def opened(tmp_path, data, name="model.toml", encoding=None):
    (tmp_path / name).write_bytes(data)
    model = read_model(tmp_path / name, {}, encoding)
    return model.name, model.sources, model.stations


def shouted(text):
    keywords = r"\b(sources|nodes|to|arrivals|rate|service|dist|erlang|mean|unlimited|when_full|block-after)\b"
    return re.sub(keywords, lambda word: word.group().upper(), text)


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        unicodedata.normalize("NFD", CLEAN).encode(),
        shouted(CLEAN).encode(),
        json.dumps(tomllib.loads(CLEAN)).encode("utf-16"),
    ],
    ids=range(10),
)
def test_the_same_model(tmp_path, data):
    assert opened(tmp_path, data) == opened(tmp_path, CLEAN.encode())


def test_a_windows_code_page_is_read_and_the_guess_is_shown(tmp_path):
    with pytest.warns(qc.QueuecheckWarning, match="Windows-1252"):
        assert opened(tmp_path, CLEAN.encode("cp1252")) == opened(tmp_path, CLEAN.encode())


def test_another_code_page_can_be_named(tmp_path):
    assert opened(tmp_path, CLEAN.replace("Café", "Łódź").encode("cp1250"), encoding="cp1250")[0] == "Łódź"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.5", "0,5", "decimal point"),
        ('"Café"', "“Café”", "typographic quotes"),
        ('[nodes."entrée nord"]', "[nodes.entrée nord]", "quote a name"),
        ("capacity = 3", "capacity = 3\nCapacity = 4", "given twice"),
        ("{ Till = 1 }", "{ till = 1 }", "did you mean 'Till'"),
        (CLEAN, "", "empty"),
    ],
)
def test_what_is_ambiguous_names_its_cause(tmp_path, old, new, cause):
    with pytest.raises(qc.ModelError, match=cause):
        opened(tmp_path, CLEAN.replace(old, new).encode())


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b'// my model\n{"version": 1}', "not valid JSON.*remove the comment"),
        (b'{"version": 1, // the format\n"name": "x"}', "remove the comment"),
        (b'```json\n{"version": 1}\n```', "backticks"),
        (b'{"version": 1,\n}', "comma before the closing bracket"),
        (b'{"name": null}', "name: null is not allowed"),
        (CLEAN.encode() + b"# \xe9\n", rf"line {CLEAN.count(chr(10)) + 1} is not valid UTF-8"),
    ],
    ids=range(6),
)
def test_a_damaged_file_names_its_cause(tmp_path, data, cause):
    with pytest.raises(qc.ModelError, match=cause):
        opened(tmp_path, data)


def test_the_published_schema_is_current():
    published = Path(__file__).parents[2] / "docs" / "reference" / "model.schema.json"
    assert json.loads(published.read_text(encoding="utf-8")) == schema(), f"run: scripts/run schema -o {published}"


@pytest.mark.parametrize("name", examples.files())
def test_an_example_survives_writing_and_fits_the_schema(tmp_path, name):
    model = qc.load(f"example:{name}")
    (tmp_path / "copy.toml").write_text(to_toml(model), encoding="utf-8")
    assert qc.load(tmp_path / "copy.toml").description() == model.description()
    jsonschema.Draft202012Validator(schema()).validate(model.description())


@pytest.mark.parametrize(("old", "new"), [("capacity", "capasity"), ("block-after", "block"), ("{ mean = 1 }", "1")])
def test_the_schema_catches_slips(old, new):
    assert jsonschema.Draft202012Validator(schema()).is_valid(tomllib.loads(CLEAN))
    assert not jsonschema.Draft202012Validator(schema()).is_valid(tomllib.loads(CLEAN.replace(old, new)))
