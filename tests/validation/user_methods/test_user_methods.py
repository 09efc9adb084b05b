import sys
from functools import partial

import pandas as pd
import pytest

import queuecheck as qc
from queuecheck.validation.storage.fingerprint import fingerprint
from queuecheck.validation.user_methods.methods import Question, resolve_methods

LOOP = qc.load("example:loop3")


def values(method, model=LOOP):
    (resolved,) = resolve_methods(method)
    table = resolved.solve(model, Question()).table
    return {(node, metric): value for node, metric, value in table[["node", "metric", "value"]].itertuples(index=False)}


@pytest.mark.parametrize(
    "returned",
    [
        {("a", "mean_jobs"): 2},
        {("a", "all", "Mean Jobs"): 2},
        {"a": {"mean_jobs": 2}},
        pd.DataFrame({"node": ["a"], "metric": ["mean_jobs"], "value": [2.0]}),
    ],
)
def test_each_form_of_a_functions_values(returned):
    assert values(lambda model: returned) == {("a", "mean_jobs"): 2}


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda model: {("aa", "mean_jobs"): 1}, "did you mean 'a'"),
        (lambda model: {("a", "gold", "mean_jobs"): 1}, "'gold' is not a class"),
        (lambda model: {("a", "mean_job"): 1}, "did you mean 'mean_jobs'"),
        (lambda model: {("a", "mean_jobs"): float("nan")}, "give a number"),
        (lambda model: {"a": 1}, "does not name a row"),
        (lambda model: None, "returned NoneType"),
        (lambda model: 1 / 0, r"ZeroDivisionError.*test_user_methods.py, line \d+"),
    ],
)
def test_a_faulty_function_gets_one_message(function, cause):
    with pytest.raises(qc.RequestError, match=cause):
        values(function)


def test_a_function_never_passes_for_a_built_in_method():
    def exact(model):
        return {}

    assert [method.name for method in resolve_methods([exact, "Exact", "exact"])] == ["exact (own)", "exact"]
    with pytest.raises(qc.RequestError, match="two methods are named"):
        resolve_methods([lambda model: 1, lambda model: 2])


def test_a_function_is_found_beside_the_model(tmp_path, monkeypatch):
    (tmp_path / "beside_model.py").write_text("def guess(model):\n    return {('a', 'mean_jobs'): 7}\n")
    monkeypatch.chdir(tmp_path)
    searched = list(sys.path)
    assert values("beside_model:guess") == values("beside_model.py:guess") == {("a", "mean_jobs"): 7}
    assert sys.path == searched
    with pytest.raises(qc.RequestError, match="did you mean 'guess'"):
        values("beside_model:gues")
    with pytest.raises(qc.RequestError, match="no module 'elsewhere'"):
        values("elsewhere:guess")


def test_the_fingerprint_follows_what_a_function_holds():
    def scaled(factor):
        return lambda model: {("a", "mean_jobs"): factor}

    def guess(model, factor):
        return {("a", "mean_jobs"): factor}

    functions = [scaled(1), scaled(2), partial(guess, factor=1), partial(guess, factor=2), scaled(1)]
    prints = [fingerprint(resolve_methods(function)) for function in functions]
    assert len(set(prints)) == 4
    assert prints[0] == prints[-1]


def table(tmp_path, text, encoding="utf-8"):
    (tmp_path / "theirs.csv").write_bytes(text.encode(encoding))
    return tmp_path / "theirs.csv"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("node,metric,value\na,mean_jobs,1.5\nall,mean_response,1250.25\n", "utf-8"),
        ("Node;Metric;Value\r\na;Mean jobs;1,5\r\nAll;mean_response;1250,25\r\n;;\r\n", "utf-8-sig"),
        ("Results, May\n\nnode,class,metric,value\na,,mean_jobs,1.5\nall,all,mean_response,1.25025E3", "utf-8"),
        ("node\tmean_jobs\tmean_response\na\t1.5\t\nall\tn/a\t1250.25\n", "utf-16"),
        ('sep=,\nnode, metric, value\na, mean_jobs, "1,5"\n# a remark\nall, mean_response, "1250,25"\n', "cp1252"),
        ('node,metric,value\na,mean_jobs,1.5\nall,mean_response,"1,250.25"\n', "utf-8"),
        ("node;metric;value\na;mean_jobs;1,500\nall;mean_response;1.250,25\n", "utf-8"),
        ("node;metric;value\na;mean_jobs;1,5\nall;mean_response;1\u202f250,25\n", "utf-8"),
        ("node;metric;value\na;mean_jobs;1.5\nall;mean_response;1'250.25\n", "utf-8"),
    ],
)
def test_a_table_as_spreadsheets_save_it(tmp_path, text, encoding):
    assert values(table(tmp_path, text, encoding)) == {("a", "mean_jobs"): 1.5, ("all", "mean_response"): 1250.25}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('node,metric,value\na,mean_jobs,"1,250"', "decimals or thousands"),
        ("node;metric;value\na;mean_jobs;1.250", "decimals or thousands"),
        ("node;metric;value\na;mean_jobs;1.5\nb;mean_jobs;2,5", "a point and 2,5 a comma"),
        ("node,metric,value\na,mean_jobs,1,5", "line 2 has a cell under no column"),
        ("node,metric,value\na,mean_jobs,1\na,mean_jobs,2", "lines 2 and 3"),
        ("node,metric,value\na,mean_jobs,many", "line 2: 'many'"),
        ("node,metric,value,lod\na,mean_jobs,1,2", "did you mean 'load'"),
        ("a,mean_jobs,1", "no header row"),
        ('node,metric,value\na,mean_jobs,1.5\nb,mean_jobs,"1,250"', "a point and 1,250 a comma"),
        ("node;metric;value\na;mean_jobs;1,250.5\nb;mean_jobs;1.250,5", "use one mark"),
        ("node,metric,value,load\na,mean_jobs,1,0.9\nb,mean_jobs,1,", "line 3: the cell under 'load' is empty"),
        ("node,metric,value\na,mean_jobs,1\nTotal,,1", "line 3: the metric is missing"),
    ],
)
def test_an_ambiguous_table_names_the_cause(tmp_path, text, cause):
    with pytest.raises(qc.RequestError, match=cause):
        values(table(tmp_path, text))


def test_rows_are_chosen_by_parameter_and_by_method(tmp_path):
    file = table(tmp_path, "Method,LOAD,node,mean_jobs\nx,0.9,a,1\nx,1.3,a,2\ny,0.9,a,3\n")
    x, y = resolve_methods(file)
    assert values(x, LOOP.with_settings(load=1.3)) == {("a", "mean_jobs"): 2}
    assert values(y) == {("a", "mean_jobs"): 3}
    with pytest.raises(qc.UnsupportedError, match=r"no row for load = 1\.3"):
        values(y, LOOP.with_settings(load=1.3))


def test_a_whole_number_with_thousands_is_read_where_another_cell_settles_it(tmp_path):
    file = table(tmp_path, 'node,mean_jobs\na,"1,250"\nb,"1,000.5"\n')
    assert values(file) == {("a", "mean_jobs"): 1250, ("b", "mean_jobs"): 1000.5}


def test_a_column_of_remarks_is_passed_over_with_a_warning(tmp_path):
    with pytest.warns(qc.QueuecheckWarning, match="'Remarks'.*passed over"):
        assert values(table(tmp_path, "node,mean_jobs,Remarks\na,2,from the paper\n")) == {("a", "mean_jobs"): 2}
