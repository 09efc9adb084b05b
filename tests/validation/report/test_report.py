import base64
import itertools
import shlex
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pytest
from support.commands import run
from support.sweeps import queue

import queuecheck as qc
from queuecheck import examples
from queuecheck.model.files.writing import to_csv
from queuecheck.validation.experiments.random_networks import random_network
from queuecheck.validation.report.drawing import drawing_of
from queuecheck.validation.results.study import THESIS_RANGES

MARKUP = '<img src=x onerror="document.title=1">{{ 7*7 }}&amp;'


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if data.strip():
            self.texts.append((self.tags[-1][0], data))

    def download(self, name):
        (address,) = (attributes["href"] for _, attributes in self.tags if attributes.get("download") == name)
        return base64.b64decode(address.partition(",")[2]).decode()

    def command(self):
        return [text for tag, text in self.texts if tag == "pre"][-1]


def report_of(result, **options):
    result.report("report.html", **options)
    return Page(Path("report.html").read_text(encoding="utf-8"))


def assert_names_are_text(page):
    assert {("h1", MARKUP), ("td", MARKUP), ("title", MARKUP)} <= set(page.texts)
    addresses = [value for _, attributes in page.tags for key, value in attributes.items() if key in ("src", "href")]
    assert all(address.startswith("data:") for address in addresses)
    assert not {"script", "link", "iframe"} & {tag for tag, _ in page.tags}
    assert [tag for tag, _ in page.tags].count("img") == 4


def assert_reproduced(page, result):
    Path("model.toml").write_text(page.download("model.toml"), encoding="utf-8")
    again = run(*shlex.split(page.command())[1:], "--format", "csv", "--workers", 1)
    assert again.out == page.download("results.csv") == to_csv(result.table)


def awkward_validation():
    return qc.validate(queue(MARKUP, MARKUP), "exact", metrics="mean_jobs", arrivals=1000, seed=5, controls=False)


def test_a_validations_page_is_self_contained_and_its_command_reproduces_it():
    validation = awkward_validation()
    page = report_of(validation)
    assert_names_are_text(page)
    assert ("td", validation.table["verdict"][0]) in page.texts
    assert_reproduced(page, validation)


def test_a_sweeps_command_reproduces_it():
    vary = {"nodes.a.service": [{"rate": 2}, {"mean": 0.1, "scv": 2}], "load": [1 / 3]}
    result = qc.sweep(queue(), vary, "exact", simulate=False, metrics="mean_wait")
    assert_reproduced(report_of(result), result)
    assert report_of(result, command="as <typed>").command() == "as <typed>"


@pytest.mark.slow
def test_a_studys_command_reproduces_it():
    options = {"ranges": {"failure_rate": (0.1, 0.2)}, "each_node": True, "arrivals": 500, "workers": 1}
    result = qc.accuracy_study("poisson", sizes=[1, 3], networks=2, **options)
    assert_reproduced(report_of(result), result)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_the_page_opens_in_a_browser(tmp_path):
    awkward_validation().report("report.html")
    flags = "--headless --no-sandbox --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    command = [
        "chromium",
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "report.html").as_uri(),
    ]
    assert_names_are_text(Page(subprocess.run(command, capture_output=True, text=True, check=True, timeout=300).stdout))


def test_the_drawing_has_every_route_with_its_probability():
    hints = {arrow.hint for arrow in drawing_of(qc.load("example:loop3")).arrows}
    assert hints == {"main → a: 1", "a → b: 0.4", "a → c: 0.6", "b → c: 1", "c → a: 0.5", "c → out from c: 0.5"}


def test_no_boxes_overlap_or_leave_the_page():
    models = [qc.load(file) for file in examples.files().values()]
    for model in [*models, *(random_network(size, 1, THESIS_RANGES, 1).model for size in (1, 2, 3, 30))]:
        boxes, _, size, _ = drawing_of(model)
        assert set(model.nodes) <= {box.name for box in boxes}
        for box in boxes:
            assert box.width / 2 <= box.centre.real <= size.real - box.width / 2
            assert box.height / 2 <= box.centre.imag <= size.imag - box.height / 2
        for one, other in itertools.combinations(boxes, 2):
            apart = one.centre - other.centre
            assert 2 * abs(apart.real) > one.width + other.width or 2 * abs(apart.imag) > one.height + other.height


def test_the_drawing_knows_the_keys_for_routing_and_service():
    served = {"service": {"rate": 9}}
    model = qc.Network(
        classes={"new": {}, "old": {}, "pallets": {"population": 3, "reference": "loop"}},
        sources={"in": {"to": ["a", "b"], "class": "new", "dispatch": "shortest-queue", "arrivals": {"rate": 1}}},
        nodes={
            "a": {**served, "patience": {"mean": 1}, "lost_routing": {"b": 0.5}, "routing": {"split": 1}},
            "b": {**served, "bulk": {"most": 4}, "routing": {"b/old": 0.25}},
            "split": {"fork": {"c": 3}},
            "c": {**served, "servers": {"counts": [1, 2], "every": 8}, "routing": {"merge": 1}},
            "merge": {"join": "split"},
            "loop": {**served, "routing": {"loop": 1}},
        },
    )
    boxes, arrows, _, _ = drawing_of(model)
    assert {"a → b: if lost 0.5", "split → c: ×3", "b → b: new 0.25 as old, old 0.25"} <= {
        arrow.hint for arrow in arrows
    }
    assert {line for box in boxes for line in box.lines} >= {
        "sends by shortest queue",
        "jobs may give up",
        "serves 1 to 4 at once",
        "1 to 2 servers by shift",
        "joins split",
        "3 pallets start here",
    }
