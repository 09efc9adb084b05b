"""The tick divides a model's constant times, and is far shorter than its shortest time."""

import math

import numpy as np
import pytest
from support.engines import constant
from support.models import one_node

from queuecheck.sim.engines.clock import Clock


@pytest.mark.parametrize(
    ("part", "count", "whole"),
    [(0.1, 3, 0.3), (1.2, 5, 6), (1 / 3, 3, 1), (1 / 11, 22, 2), (0.123456789, 10**6, 123456.789)],
)
def test_constant_times_add_up_as_on_paper(part, count, whole):
    clock = Clock.of(one_node(0.01, service=constant(part)))
    assert count * clock.ticks(part) == clock.ticks(whole) == clock.ticks(count * part)
    assert clock.time(count * clock.ticks(part)) == whole


def test_a_constant_over_a_speed_is_a_whole_number_of_ticks():
    clock = Clock.of(one_node(0.01, service=constant(0.7), servers=[{"speed": 1.3}]))
    assert 13 * round(clock.ticks(0.7) / 1.3) == clock.ticks(7)


@pytest.mark.parametrize("time", [1e-20, 1e-7, math.pi, 1e12])
def test_the_shortest_time_keeps_nine_digits(time):
    clock = Clock.of(one_node(1e-13, service=constant(time)))
    assert clock.ticks(time) >= 10**9
    assert clock.time(clock.ticks(time)) == pytest.approx(time, rel=1e-9, abs=0)


def test_many_times_are_converted_as_each_alone():
    clock, times = Clock.of(one_node(service=constant(0.1))), [0, 0.1 * 3, math.e, 86400.1]
    assert clock.float_ticks(np.array([*times, math.inf])).tolist() == [*map(clock.ticks, times), math.inf]
