import math

import pytest
from support.commands import refusal, run
from support.jmt_files import Jsim, by_class, chances, holder, jmva, mm1, section, time, value

import queuecheck as qc

pytestmark = pytest.mark.filterwarnings("ignore::queuecheck.QueuecheckWarning")
UNIT = time("Exponential", 1)


def nodes(file):
    return qc.load(file).description()["nodes"]


@pytest.mark.parametrize(
    ("written", "mean", "second"),
    [
        (time("Erlang", 6, 3), 0.5, 1 / 3),
        (time("GammaDistr", 2, 0.25), 0.5, 0.375),
        (time("HyperExp", 0.25, 1, 4), 0.4375, 0.59375),
        (time("Pareto", 3, 0.2), 0.3, 0.12),
        (time("Lognormal", -1, 0.5), math.exp(-0.875), math.exp(-1.5)),
        (time("Weibull", 0.5, 2), 0.25 * math.sqrt(math.pi), 0.25),
        (time("CoxianDistr", 4, 2, 0.75), 0.375, 0.125 + 0.25 * (0.5 + 0.25)),
        (time("Uniform", 0, 1), 0.5, 1 / 3),
        (time("DeterministicDistr", 0.5), 0.5, 0.25),
        (time("Normal", 0.9, 0.1), 0.9, 0.82),
    ],
)
def test_each_distribution_keeps_its_meaning(tmp_path, written, mean, second):
    file = Jsim(c={}).source("in", UNIT, "desk").queue("desk", written, "out").sink().save(tmp_path)
    service = qc.load(file).nodes["desk"].service
    assert (service.mean, service.moment(2)) == pytest.approx((mean, second), rel=1e-12)


def test_the_larger_priority_goes_first(tmp_path):
    model = Jsim(low={"priority": 0}, high={"priority": 5}).source("in", time("Exponential", 0.25), "desk")
    file = model.queue("desk", UNIT, "out", put="TailStrategyPriority").sink().save(tmp_path)
    solution = qc.solve(qc.load(file), metrics="mean_wait")
    # Cobham: the mean residual work is 0.5.
    assert [solution.value("desk", "mean_wait", name) for name in ("high", "low")] == pytest.approx([2 / 3, 4 / 3])


@pytest.mark.parametrize(
    ("queue", "keys"),
    [
        ({"size": 4}, {"capacity": 4}),
        ({"size": 4, "rule": "waiting queue"}, {}),
        ({"size": 4, "rule": "BAS blocking"}, {"capacity": 5}),
        ({"put": "HeadStrategy", "servers": 2}, {"discipline": "lcfs", "servers": 2}),
        ({"put": "TailStrategyPriority"}, {}),
        ({"servers": 0}, {"servers": "unlimited"}),
        (
            {"more": [by_class("Impatience", {"c": time("Exponential", 3, strategy="Reneging")})]},
            {"patience": {"rate": 3}},
        ),
        (
            {"size": 1, "rule": "retrial", "more": [by_class("ServiceStrategy", {"c": UNIT})]},
            {"capacity": 1, "lost_routing": "desk retrial"},
        ),
    ],
)
def test_a_queue_becomes_the_keys_that_mean_the_same(tmp_path, queue, keys):
    assert nodes(mm1(**queue).save(tmp_path))["desk"] == {"service": {"rate": 1}, **keys}


def test_random_routing_counts_the_sink_and_probabilities_are_rescaled(tmp_path):
    model = Jsim(c={}).source("in", time("Exponential", 0.1), "a").queue("a", UNIT, "b", "out")
    found = nodes(model.queue("b", UNIT, "a", "out", routing=chances(a=1, out=3)).sink().save(tmp_path))
    assert (found["a"]["routing"], found["b"]["routing"]) == ({"b": 0.5}, {"a": 0.25})


def test_a_closed_class_skips_the_sink_and_follows_its_new_class(tmp_path):
    model = Jsim(x={"type": "closed", "customers": 2, "referenceSource": "a"}, y={"type": "closed", "customers": 0})
    rows = {"x": {"x": 1, "y": 3}, "y": {"x": 2, "y": 0}}
    matrix = by_class(
        "Object", {c: by_class("Float", {k: value("Float", p) for k, p in row.items()}) for c, row in rows.items()}
    )
    model.queue("a", UNIT, "swap", "out").queue("b", UNIT, "swap").sink()
    model.node("swap", section("ClassSwitch", matrix), ["a", "b"], {"x": chances(a=1), "y": chances(b=1)})
    found = nodes(model.save(tmp_path))
    assert found["a"]["routing"] == "swap"
    assert found["swap"]["classes"] == {"x": {"routing": {"a": 0.25, "b/y": 0.75}}, "y": {"routing": "a/x"}}


def test_each_class_has_its_own_turn_and_a_fork_finds_its_join(tmp_path):
    model = Jsim(x={}, y={}).source("in", time("Exponential", 0.1), "split")
    model.node("split", section("Fork", value("Integer", 2), value("Integer", -1)), ["a"])
    model.queue("a", UNIT, "b", "merge", routing=holder("RoundRobinStrategy")).queue("b", UNIT, "merge")
    found = nodes(model.node("merge", section("Join"), ["out"]).sink().save(tmp_path))
    assert (found["split"], found["merge"]) == ({"fork": {"a": 2}}, {"join": "split"})
    assert found["a"]["classes"] == {name: {"routing": ["b", "merge"], "dispatch": "round-robin"} for name in "xy"}


def test_all_that_cannot_be_expressed_is_listed_together(tmp_path):
    model = Jsim(c={}).source("in", UNIT, "a", "b", routing=holder("FastestServiceRoutingStrategy"))
    model.queue("a", time("Replayer", 1), "out", put="SJFStrategy").queue("b", time("MMPP2Distr", 1, 2, 3, 4), "out")
    model.sink().parts.append(
        '<blockingRegion name="zone"><regionNode nodeName="a"/><regionNode nodeName="b"/>'
        '<globalConstraint maxJobs="3"/></blockingRegion>'
    )
    message = " ".join(refusal(run("convert", model.save(tmp_path))).split())
    for words in (
        "in: routing by Fastest",
        "a: times replayed",
        "a: service in order of size",
        "b: MMPP2",
        "zone: a finite",
    ):
        assert words in message


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (mm1().text()[:900], "cut short"),
        (mm1().text().replace(">0.5<", ">VAL000<"), "in: x is 'VAL000', where a number belongs"),
        ("<svg><g/></svg>", "root <svg>, is not a model of JMT"),
        ('<!DOCTYPE a [<!ENTITY e "text">]><archive>&e;</archive>', "entities"),
        ('<!DOCTYPE a SYSTEM "other.dtd"><archive/>', "entities"),
        ("<a>" * 99 + "</a>" * 99, "nest more than"),
        (mm1().text().replace('target="out"', 'target="gone"'), "'gone', which is no station"),
        (mm1().text().replace("QueuePutStrategy", "Polling"), "desk: a queue with Polling"),
        (
            Jsim(c={}).source("in", UNIT, "a").node("a", section("Server"), ["out"]).sink().text(),
            "a: its settings are incomplete",
        ),
    ],
)
def test_a_bad_file_gets_one_clear_error(tmp_path, text, words):
    (tmp_path / "bad.jsimg").write_text(text)
    assert words in " ".join(refusal(run("solve", tmp_path / "bad.jsimg")).split())


def test_a_converted_file_gives_the_same_results(tmp_path):
    model = Jsim(x={}, y={}).source("in", {"x": time("Erlang", 0.7, 3), "y": time("Exponential", 0.1)}, "I/O")
    model.queue("I/O", time("Uniform", 0.1, 1), "all", "out", size=5).queue("all", UNIT, "I/O", "out", servers=2)
    original, converted = model.sink().save(tmp_path, "model.jsimw"), tmp_path / "model.toml"
    assert run("convert", original, "-o", converted).status == 0
    assert run("convert", original, "-o", "-").out == converted.read_text()
    tables = [qc.simulate(qc.load(file), arrivals=2000, engine="simpy").table for file in (original, converted)]
    assert tables[0].equals(tables[1])
    assert set(tables[0].node) == {"I-O", "all 2", "all"}


@pytest.mark.parametrize(
    ("declared", "encoding", "line_end"),
    [
        ("ISO-8859-1", "latin-1", "\r\n"),
        ("ISO-8859-1", "utf-8", "\n"),
        ("UTF-8", "utf-8-sig", "\r"),
        ("UTF-8", "cp1252", "\n"),
        ("ISO-8859-1", "utf-16", "\r\n"),
        ("US-ASCII", "ascii", "\n"),
    ],
)
def test_other_encodings_and_line_ends_give_the_same_results(tmp_path, declared, encoding, line_end):
    text = mm1("Café ").text(declared).replace("\n", line_end)
    (tmp_path / "model.jsimg").write_bytes(text.encode(encoding, "xmlcharrefreplace"))
    assert qc.solve(qc.load(tmp_path / "model.jsimg")).value("Café", "mean_jobs") == pytest.approx(1)


def with_results(body, what_if=""):
    model = mm1()
    model.parts.append('<measure name="n" type="Number of Customers"/><measure name="r" type="System Response Time"/>')
    model.after = f"<jmodel>{what_if}</jmodel><results>{body}</results>"
    return model


def test_validate_checks_the_results_that_jmt_stored(tmp_path):
    body = '<measure name="n" referenceStation="desk" finalValue="1.01"/><measure name="r" finalValue="3"/>'
    file = with_results(body).save(tmp_path)
    table = qc.validate(qc.load(file), arrivals=2e5).table
    verdicts = table[table.method == "jmt"].set_index("metric").verdict
    assert dict(verdicts) == {"mean_jobs": "agrees", "mean_response": "differs"}
    assert not qc.load(file, {"nodes.desk.servers": 2}).stored_results


def test_a_what_if_becomes_a_parameter_with_its_sweep_and_its_results(tmp_path):
    fields = {"Class": "c", "Is single class": "true", "To": 0.8, "Steps": 4}
    what_if = "".join(f'<field name="{name}" value="{given}"/>' for name, given in fields.items())
    what_if = f'<parametric classPath="x.ArrivalRateParametricAnalysis" enabled="true">{what_if}</parametric>'
    samples = "".join(f'<sample meanValue="{jobs}" validity="true"/>' for jobs in (1, 1.5, 2.3, 4))
    file = with_results(f'<measure name="n" referenceStation="desk">{samples}</measure>', what_if).save(tmp_path)
    assert "queuecheck sweep model.toml --vary arrival_rate=0.5:0.8:4" in qc.convert(file)
    busier = qc.load(file).with_settings(arrival_rate=0.6)
    assert busier.stored_results == {("desk", "all", "mean_jobs"): 1.5}
    assert qc.solve(busier).value("desk", "mean_jobs") == pytest.approx(1.5)


def test_jmva_visits_become_routes_in_a_closed_model(tmp_path):
    stations = [
        ("delaystation", "think", {"c": (3, 1)}),
        ("listation", "cpu", {"c": (0.1, 8)}),
        ("listation", "disk", {"c": (1, 0.4)}),
    ]
    (tmp_path / "m.jmva").write_text(jmva('<closedclass name="c" population="4"/>', stations))
    cpu = disk = 0
    for jobs in range(1, 5):  # mean value analysis on the demands
        throughput = jobs / (3 + 0.8 * (1 + cpu) + 0.4 * (1 + disk))
        cpu, disk = throughput * 0.8 * (1 + cpu), throughput * 0.4 * (1 + disk)
    solution = qc.solve(qc.load(tmp_path / "m.jmva"))
    asked = [("all", "throughput"), ("cpu", "throughput"), ("cpu", "mean_jobs"), ("disk", "mean_jobs")]
    assert [solution.value(*row) for row in asked] == pytest.approx([throughput, 8 * throughput, cpu, disk])


def test_jmva_visits_become_routes_in_an_open_model(tmp_path):
    stations = [
        ("listation", "a", {"x": (0.2, 0.5), "y": (0.1, 0.25)}),
        ("listation", "b", {"x": (0.1, 3), "y": (0.3, 0.5)}),
    ]
    (tmp_path / "m.jmva").write_text(jmva('<openclass name="x" rate="1"/><openclass name="y" rate="2"/>', stations))
    solution = qc.solve(qc.load(tmp_path / "m.jmva"), metrics=["mean_jobs", "throughput"])
    assert [solution.value(node, "mean_jobs") for node in "ab"] == pytest.approx([0.15 / 0.85, 0.6 / 0.4])
    assert solution.value("all", "throughput") == pytest.approx(3)
