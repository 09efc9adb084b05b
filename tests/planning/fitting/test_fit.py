"""`fit` recovers known parameters, reads logs as people keep them, and writes lines that a model takes."""

import json
import math
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from support.commands import run

import queuecheck as qc
from queuecheck.planning.fitting.bursts import _log_likelihood, poisson_test
from queuecheck.planning.fitting.timetables import find_period

N = 4_000
ERROR = 4 / math.sqrt(N)  # four standard errors of a parameter whose estimate has a coefficient of variation of 1


@pytest.fixture
def random():
    return np.random.default_rng(1)


def near(truth, error):
    return {key: value if key == "dist" else pytest.approx(value, rel=error) for key, value in truth.items()}


def pasted(line):
    return tomllib.loads(line)


def poisson_times(random, rates, every, cycles):
    counts = random.poisson(np.tile(rates, cycles) * every)
    return np.sort(np.repeat(np.arange(len(counts)), counts) + random.random(counts.sum())) * every


def mmpp_times(random, rates, leaving, spells):
    lengths = random.exponential(1 / np.tile(leaving, spells))
    counts = random.poisson(lengths * np.tile(rates, spells))
    return np.sort(np.repeat(lengths.cumsum(), counts) - random.random(counts.sum()) * np.repeat(lengths, counts))


@pytest.mark.parametrize(
    ("draw", "truth"),
    [
        (lambda r: r.exponential(2, N), {"dist": "exponential", "mean": 2}),
        (lambda r: r.gamma(2.5, 4e-7, N), {"dist": "gamma", "shape": 2.5, "mean": 1e-6}),
        (lambda r: r.lognormal(0, 0.5, N), {"dist": "lognormal", "mean": math.exp(0.125), "scv": math.expm1(0.25)}),
        (lambda r: 300 * r.weibull(0.7, N), {"dist": "weibull", "shape": 0.7, "scale": 300}),
        (lambda r: r.uniform(2, 5, N), {"dist": "uniform", "low": 2, "high": 5}),
        (lambda r: r.triangular(1, 2, 6, N), {"dist": "triangular", "low": 1, "mode": 2, "high": 6}),
        (lambda r: r.normal(10, 2, N), {"dist": "normal", "mean": 10, "sd": 2}),
        (lambda r: 3 * (1 + r.pareto(2.5, N)), {"dist": "pareto", "shape": 2.5, "minimum": 3}),
        (lambda r: np.full(9, 0.3), {"dist": "deterministic", "value": 0.3}),
        (lambda r: np.rint(r.exponential(2, N)), {"dist": "exponential", "mean": 2}),
    ],
)
def test_known_distributions_are_recovered(random, draw, truth):
    found = qc.fit(draw(random))
    assert found.best["service"] == near(truth, 1.5 * ERROR)
    assert not found.notes or len(found.table) == 1
    for line, mean in zip(found.table.line, found.table["mean"], strict=True):
        assert qc.Node(**pasted(line)).service.mean == pytest.approx(mean, rel=2e-3)


def test_a_mixture_gets_a_phase_type_fit(random):
    times = np.where(random.random(N) < 0.7, random.gamma(2, 0.5, N), random.gamma(6, 2, N))
    found = qc.fit(times)
    time = qc.Node(**found.best).service
    assert found.table.fit[0] == "phase-type"
    assert len(time.initial) == 8
    assert time.moment(2) == pytest.approx(0.7 * 1.5 + 0.3 * 168, rel=2.5 * ERROR)
    slow = qc.fit(random.exponential(np.where(random.random(N) < 0.8, 1, 20))).best["service"]
    assert slow["means"] == pytest.approx([1, 20], rel=3 * ERROR)


def test_censored_durations_do_not_shorten_the_fit(random):
    times, watched = 10 * random.weibull(2, N), random.exponential(15, N)
    log = pd.DataFrame({"patience": np.minimum(times, watched), "answered": times > watched})
    found = qc.fit(log, column="patience", censored="answered")
    assert found.best["service"] == near({"dist": "weibull", "shape": 2, "scale": 10}, 1.5 * ERROR)
    assert found.censored == (times > watched).sum()


def test_what_no_family_fits_is_said(random):
    assert "does not fit" in qc.fit(random.choice([1, 5, 9], N) + random.random(N) / 9).notes[0]
    assert "correlated" in qc.fit(random.exponential(np.repeat([1, 4], N // 2))).notes[-1]


def test_a_timetable_and_its_period_are_recovered(random):
    found = qc.fit(poisson_times(random, [4, 20, 9], 3, 100))
    arrivals = found.best["arrivals"]
    assert arrivals == {"rates": pytest.approx([4, 20, 9], rel=4 / math.sqrt(1200)), "every": 3}
    assert found.poisson_p > 0.01
    assert qc.Source(to="a", **pasted(found.lines[0])).arrivals.period == 9
    assert find_period(poisson_times(random, [1, 1, 3, 6, 2, 1, 4, 1], 7.3, 20)) == pytest.approx(58.4, abs=0.1)
    assert find_period(mmpp_times(random, [1, 10], [0.05, 0.2], 200)) is None


def test_dates_give_the_hours_of_a_day_or_a_week(random):
    day = [0] * 8 + [30] * 4 + [60] * 4 + [0] * 8
    for hours, days in ((day, 5), (day * 5 + [0] * 48, 4)):
        times = pd.Timestamp("2026-03-02") + pd.to_timedelta(poisson_times(random, hours, 1, days), unit="h")
        found = qc.fit(times.floor("min"), unit="hours")
        rates = np.array(found.best["arrivals"]["rates"])
        assert (np.abs(rates - hours) <= 4.5 * np.sqrt(np.array(hours) / days)).all()
        assert "pass as Poisson" in found.notes[0]
        assert "Monday 2026-03-02 00:00" in found.notes[-1]


def test_bursts_get_an_mmpp(random):
    found = qc.fit(mmpp_times(random, [1, 10], [0.05, 0.2], 400))
    arrivals = found.best["arrivals"]
    assert arrivals["rates"] == pytest.approx([1, 10], rel=0.06)
    assert np.ravel(arrivals["switching"]) == pytest.approx([0, 0.05, 0.2, 0], rel=4.5 / math.sqrt(400))
    assert "in bursts" in found.notes[0]
    qc.Source(to="a", **pasted(found.lines[0]))


def test_the_likelihood_of_an_mmpp_is_the_product_of_its_matrices(random):
    gaps, rates, quiet = random.exponential(1, 11), np.diag([0.5, 3]), np.array([[-0.7, 0.2], [0.9, -3.9]])
    row = np.array([0.9 * 0.5, 0.2 * 3]) / 1.05
    for gap in gaps:
        row = row @ linalg.expm(quiet * gap) @ rates
    assert _log_likelihood(gaps, np.array([0.5, 3, 0.2, 0.9])) == pytest.approx(math.log(row.sum()))


def test_poisson_arrivals_are_seldom_rejected_and_regular_ones_are(random):
    rejected = sum(poisson_test(random.exponential(1, 500).cumsum()).p_value < 0.05 for _ in range(200))
    assert rejected <= 20  # 10 are allowed for, with a standard deviation of 3
    assert qc.fit(random.exponential(0.5, N).cumsum()).best == {"arrivals": {"rate": pytest.approx(2, rel=ERROR)}}
    regular = qc.fit(random.gamma(4, 1, N).cumsum())
    assert regular.poisson_p < 1e-6
    assert qc.Source(to="a", **regular.best).arrivals.moment(2) == pytest.approx(20, rel=ERROR)
    assert qc.fit(np.arange(50) * 0.1).best == {"arrivals": {"dist": "deterministic", "value": 0.1}}


def test_equal_times_on_a_fine_clock_are_batches(random):
    found = qc.fit(np.repeat(random.exponential(1, N).cumsum(), random.choice([1, 3], N)))
    assert found.best["batch"] == pytest.approx({1: 0.5, 3: 0.5}, rel=ERROR)
    assert qc.Source(to="a", **pasted("\n".join(found.lines))).job_rate() == pytest.approx(2, rel=1.2 * ERROR)


LOGS = {
    "ends": "down,up\n10,12\n30,31\n61,64\n",
    "lengths": "failed at;duration\n61;3\n30;1\n10;2\n",
    "events": "time,state\n10,DOWN\n12,up\n20,up\n30,down\n31,up\n61,down\n64,up\n",
}


@pytest.mark.parametrize("form", LOGS)
def test_the_last_up_time_is_censored(tmp_path, form):
    (tmp_path / "log.csv").write_text(LOGS[form])
    found = qc.fit(tmp_path / "log.csv", until=100)
    # Up for 18, 30 and at least 36, with two failures.
    assert found.candidate("exponential", "failure")["mean"] == pytest.approx(42, rel=1e-3)
    assert found.candidate("exponential", "repair")["mean"] == pytest.approx(2, rel=1e-3)
    assert (found.kind, found.censored) == ("outages", 1)


def test_outages_of_several_machines(random):
    up, down = 100 * random.weibull(2, (40, 30)), random.exponential(5, (40, 30))
    ends = (up + down).cumsum(axis=1)
    log = pd.DataFrame({"machine": np.repeat(np.arange(40), 30), "down": (ends - down).ravel(), "up": ends.ravel()})
    log = log[log.down < 1500].assign(up=lambda log: log.up.where(log.up < 1500))
    found = qc.fit(log, until=1500)
    assert found.best["failure"] == near({"dist": "weibull", "shape": 2, "scale": 100}, 0.13)
    assert found.best["repair"] == near({"dist": "exponential", "mean": 5}, 0.16)
    assert found.censored == 40


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("duration\n1\n-2\n3\n", {}, "line 3: -2 under 'duration' is negative"),
        ("duration\n1\n2\nlong\n3\n", {}, "line 4"),
        ("a,b\n1.5,2.5\n3.5,1.5\n2.5,7.5\n", {}, "name one with column: a, b"),
        ("a\n1\n2\n", {"column": "b"}, "no column 'b'"),
        ("a\n1\n2\n3\n", {"kind": "arrivals"}, "only 3 distinct"),
        ("a\n1\n2\n", {"kind": "outage"}, "did you mean 'outages'"),
        ("a\n1\n2\n", {"kind": "durations", "every": 2}, "every has no effect"),
        ("a\n0\n0\n", {}, "nothing to fit"),
        ("at\n03/04/2026 10:00\n05/04/2026 11:00\n", {}, "day or the month first"),
        ("down,up\n1,5\n4,6\n9,10\n", {}, "line 3: this outage begins before"),
        ("down,up\n1,5\n7,6\n9,10\n", {}, "line 3: 'up' is before 'down'"),
        ("down,up\n1,5\n7,8\n9,10\n", {"until": 9}, "until is before"),
        ("failed,duration\n2026-01-01,5\n2026-01-09,3\n", {}, "unit is not known"),
    ],
)
def test_a_bad_log_gets_one_clear_error(tmp_path, text, options, message):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(qc.RequestError, match=message):
        qc.fit(tmp_path / "log.csv", **options)


def test_the_command_reads_a_spreadsheet_and_plots(tmp_path, random):
    rows = "".join(f"{n};{time:.2f}\n".replace(".", ",") for n, time in enumerate(random.exponential(3, 400)))
    (tmp_path / "calls.csv").write_text(f"Calls in March\n\nId;Talk time (min)\n{rows}")
    done = run("fit", tmp_path / "calls.csv", "--format", "json", "--plot", tmp_path / "fit.svg")
    assert json.loads(done.out)["best"]["service"] == {"dist": "exponential", "mean": pytest.approx(3, rel=0.2)}
    assert "exponential" in (tmp_path / "fit.svg").read_text()
    assert 'service = { dist = "exponential"' in run("fit", tmp_path / "calls.csv").out


@pytest.mark.parametrize(
    ("text", "kind", "mean"),
    [
        ("1\n5\n1\n5\n3\n", "durations", 3),
        ("ticket,minutes\n" + "".join(f"{100 + n},{1 + n % 2}\n" for n in range(8)), "durations", 1.5),
        ("latency (ns)\n400000000\n600000000\n", "durations", 5e8),
        ("timestamp\n" + "".join(f"{7 * n % 20}\n" for n in range(20)), "arrivals", 1),
        ("at\n" + "".join(f"{n % 24}:30\n" for n in range(3, 60)), "arrivals", 3600),
        ("uptime,downtime\n10,1\n30,\n", "outages", 40),
    ],
)
def test_a_log_is_known_by_its_names_and_values(tmp_path, text, kind, mean):
    (tmp_path / "log.csv").write_text(text)
    found = qc.fit(tmp_path / "log.csv")
    assert (found.kind, found.parts[0].sample.mean) == (kind, pytest.approx(mean))
