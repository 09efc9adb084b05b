import numpy as np
import pytest

import queuecheck as qc
from queuecheck.model.data.csv_table import CsvTable

pytestmark = pytest.mark.filterwarnings("ignore::queuecheck.QueuecheckWarning")
MODEL = """
[sources.log]
to = "desk"
arrivals = { file = "log.csv", times = "arrived" %s }
[nodes.desk]
service = { file = "log.csv", times = "took" }
"""


def replay(folder, text, options="", encoding="utf-8"):
    (folder / "log.csv").write_bytes(text.encode(encoding))
    (folder / "model.toml").write_text(MODEL % options)
    model = qc.load(folder / "model.toml")
    return model, list(model.sources["log"].arrivals.times), list(model.nodes["desk"].service.times)


@pytest.mark.parametrize(
    "text",
    [
        "arrived,took\n0,1.5\n90,2\n86400,1200.25\n",
        "Calls of April\nExported;2026-04-15\n\nArrived;Took (s)\n[s];[s]\n0;1,5\n\n90;2\n86400;1.200,25\n;\n",
        "id\ttook\tarrived\r\nc\t1200.25\t2026-04-14T23:59:00Z\r\n"
        "b\t2\t2026-04-14T02:00:30+02:00\r\na\t1.5\t2026-04-13T23:59:00Z\r\n",
        "arrived,took\n13/04/2026 23:59,1.5\n14/04/2026 00:00:30,2\n14/04/2026 23:59,1200.25\nTotal,1203.75\n",
        "arrived,took\n4/13/26 11:59 PM,1.5\n4/14/26 12:00:30 AM,2\n4/14/26 11:59 PM,1200.25\n",
        "arrived,took\n03.04.2026 23:59,1.5\n04.04.2026 00:00:30,2\n04.04.2026 23:59,1200.25\n",
        'arrived,took\n"Apr 3, 2026 23:59",1.5\n4 April 2026 00:00:30,2\n04-Apr-2026 23:59,1200.25\n',
        "arrived,took\n2026/04/03 23:59 CET,0:00:01.5\n2026/04/04 00:00:30 CET,0:00:02\n"
        "2026/04/04 23:59 CET,0:20:00.25\n",
        "arrived,took\n1700000000,1.5\n1700000090,2\n1700086400,1200.25\n",
        "arrived,took\n1700000000000,1.5\n1700000090000,2\n1700086400000,1200.25\n",
    ],
)
def test_a_log_is_read_as_people_save_it(tmp_path, text):
    assert replay(tmp_path, text)[1:] == ([0, 90, 86400], [1.5, 2, 1200.25])


def test_dates_take_the_models_unit_and_a_stated_order(tmp_path):
    text = "arrived,took\n03/04/2026 10:00,1\n03/05/2026 10:00,1\n"
    with pytest.warns(qc.QueuecheckWarning, match="in hours from the first arrival"):
        assert replay(tmp_path, text, ', dates = "month-first", unit = "hours"')[1] == [0, 24]
    assert replay(tmp_path, text, ', dates = "day-first", unit = "days"', "utf-16")[1] == [0, 30]
    assert replay(tmp_path, "arrived,took\n46000.25,1\n46000.5,1\n", ', dates = "excel", unit = "hours"')[1] == [0, 6]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("03/04/2026,1\n05/04/2026,1", "line 2: .* day or the month first"),
        ("13/04/2026,1\n04/14/2026,1", "line 3: .* another order"),
        ("2026-04-03 10:00,1\n2026-04-03 11:00+01:00,1", "line 3: .* time zone"),
        ("2026-04-03,1\n2026-02-30,1", "line 3: .* not a date that exists"),
        ("2026-04-03,1\n2026-13-01,1", "line 3: .* not a date that exists"),
        ("1,1\n2,soon", "line 3: .*'soon'"),
        ("1,1\n2,", "line 3: .* empty"),
        ("1,1\n2,-3", "line 3: .* negative"),
        ("1,1\n2,1,5", "line 3 has a cell under no column"),
        ('1,1\n2,"1\n3,1\n4,1', "line 3 opens a quotation mark"),
        ("1,2026-04-03", "line 2: .* holds dates"),
        ("", "no values"),
    ],
)
def test_a_bad_log_gets_one_error_with_its_line(tmp_path, rows, words):
    with pytest.raises(qc.ModelError, match=words):
        replay(tmp_path, f"arrived,took\n{rows}\n")


def test_numbers_that_may_be_a_spreadsheets_dates_get_a_warning(tmp_path):
    with pytest.warns(qc.QueuecheckWarning, match='dates = "excel"'):
        replay(tmp_path, "arrived,took\n46000.25,1\n46000.5,1\n")


def test_a_missing_column_is_named(tmp_path):
    with pytest.raises(qc.ModelError, match="no column 'took'; did you mean 'tok'"):
        replay(tmp_path, "arrived,tok\n1,1\n2,1\n")


def test_the_model_holds_its_data(tmp_path):
    model, *_ = replay(tmp_path, "arrived,took\n5,1\n7,2\n")
    assert model.data_files == (tmp_path / "log.csv",)
    (tmp_path / "log.csv").unlink()
    assert qc.Network(**model.description()).sources["log"].arrivals.times == (5, 7)


def test_a_timetable_comes_from_a_file(tmp_path):
    (tmp_path / "day.csv").write_text("from,calls,staff\n0:00,4,1\n8:30,20,5\n17:00,9,2\n")
    steps = {"file": str(tmp_path / "day.csv"), "starts": "from", "unit": "hours", "period": 24}
    model = qc.Network(
        sources={"calls": {"to": "desk", "arrivals": {**steps, "rates": "calls"}}},
        nodes={"desk": {"service": {"mean": 0.1}, "servers": {**steps, "counts": "staff"}}},
    )
    assert model.sources["calls"].job_rate() == pytest.approx((4 * 8.5 + 20 * 8.5 + 9 * 7) / 24)
    assert [model.stations["desk"].shifts.at(time) for time in (8, 8.5, 24, 42)] == [1, 5, 1, 2]


def test_unix_times_are_taken_from_the_first_arrival_of_any_source():
    with pytest.warns(qc.QueuecheckWarning, match="Unix times"):
        model = qc.Network(
            sources={
                "a": qc.Source(to="desk", arrivals={"times": [1700000030.1, 1700000400]}),
                "b": qc.Source(to="desk", arrivals={"times": [1700000000]}),
            },
            nodes={"desk": {"service": {"mean": 1}, "outages": [{"start": 1700000010, "end": 1700000020}]}},
        )
    assert [source.arrivals.times for source in model.sources.values()] == [(30.1, 400), (0,)]
    assert next(model.nodes["desk"].outages[0].spans()) == (10, 20)


@pytest.mark.parametrize(
    ("text", "header"),
    [
        ("1.5\n2\n3.25\n", ["1"]),
        ("Service times\n\nseconds taken\n1,5\n2\n3,25\n", ["seconds taken"]),
        ("took\n1,5\n2,0\n3,25\n", ["took"]),
        ("Report;\nMade;2026-01-01\ntook;agent\n1,5;Ann\n2;Bo\n3,25;Cy\n", ["took", "agent"]),
        ("1.5,a\n2,b\n3.25,c\n", ["1", "2"]),
    ],
)
def test_the_header_is_found_without_knowing_its_names(tmp_path, text, header):
    (tmp_path / "x.csv").write_text(text)
    table = CsvTable.read(tmp_path / "x.csv")
    assert table.header == header
    assert np.array_equal(table.numbers(header[0]), [1.5, 2, 3.25])


def test_a_decimal_comma_that_spills_into_a_note_is_refused(tmp_path):
    (tmp_path / "x.csv").write_text("node,metric,value,note\na,mean_jobs,1,75\n")
    with pytest.raises(qc.RequestError, match="line 2: 1,75 may be one number"):
        qc.validate(qc.load("example:mm1"), [str(tmp_path / "x.csv")], arrivals=1000)
