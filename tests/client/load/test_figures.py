"""The arithmetic of schedules, histograms and the search, and how a result is drawn."""

import io
import pickle
import re
from collections import Counter
from xml.etree import ElementTree

import pytest
from rich.console import Console

from fairfill_client.load.outcome import LoadResult, Step
from fairfill_client.load.plan import Plan
from fairfill_client.load.plots import POINTS_MAX, PlotLine, figure, time_ticks
from fairfill_client.load.report import render_report
from fairfill_client.load.schedule import Schedule, Stage
from fairfill_client.load.search import next_rate
from fairfill_client.load.tally import Latencies, Meter, Tally
from fairfill_client.load.terminal import Progress

LIMITS = {"ops_per_second": None, "work_ms_per_second": None}
INFO = {"version": "1", "role": "leader", "compiled": True, "block_ms": 100, "limits": LIMITS}


def steady_outcome(slices, url="ws://127.0.0.1:1/ws"):
    """100 operations a second at 50 ms, but for 9 s in the second slice."""
    plan = Plan(url, 10, 100, slices / 2, 1, 1, 1, seed=1, timeout_seconds=1)
    step = Step(Schedule(0.0, 100, slices / 2, 1), workers=1)
    for index in range(slices):
        tally = Tally(index, sent=50, acknowledged=50, prices={"A/B": 2.0 + index, "B feed": 2.0})
        tally.latency.record(9.0 if index == 1 else 0.05, 50)
        step.add(0, tally)
    return LoadResult(plan, INFO, phase="", steps=[step])


def test_a_schedule_holds_rate_times_seconds_and_ends_in_time():
    schedule = Schedule(start=100.0, rate=333, seconds=3, batch=10)

    assert (schedule.ops, schedule.submits) == (999, 100)
    assert schedule.due(0) == 100.0
    assert 102.9 < schedule.due(99) < 103.0


def test_stages_ramp_jump_and_pause():
    stages = (Stage(10, 100), Stage(0, 0), Stage(5, 0), Stage(0, 400), Stage(2, 400), Stage(4, 0))
    schedule = Schedule(0.0, 0, 21, 1, stages)

    times = [schedule.due(number) for number in range(schedule.submits)]
    sent = Counter(int(time + 1e-9) for time in times)

    assert times == sorted(times)
    ramp_up, ramp_down = [*range(5, 100, 10)], [350, 250, 150, 50]
    assert [sent[second] for second in range(22)] == [*ramp_up, *[0] * 5, 400, 400, *ramp_down, 0]


def test_histograms_from_several_processes_add_up_to_three_digits():
    total = Latencies()
    for first in (1, 2):
        part = Latencies()
        for milliseconds in range(first, 1001, 2):
            part.record(milliseconds / 1000, 3)
        total.add(pickle.loads(pickle.dumps(part)))
    total.add(pickle.loads(pickle.dumps(Latencies())))

    assert len(total) == 3000
    expected = {"p50": 500, "p90": 900, "p99": 990, "p999": 999, "max": 1000}
    assert total.summary() == pytest.approx(expected, rel=0.001)


def test_a_latency_out_of_range_is_still_counted():
    latencies = Latencies()
    latencies.record(-0.001, 1)
    latencies.record(10**9, 1)

    assert len(latencies) == 2


def test_a_stall_leaves_empty_slices_in_the_timeline():
    step = Step(Schedule(10.0, 2, 2, 1), workers=1)
    meter = Meter(lambda tally: step.add(0, tally))
    meter.begin(10.0)
    for now in (10.1, 10.2, 11.6):
        meter.at(now).acknowledged += 1
    meter.end()

    assert [point.acknowledged for point in step.points] == [4, 0, 0, 2]


def test_the_achieved_rate_counts_the_time_that_late_replies_took():
    step = Step(Schedule(0.0, 1000, 10, 1), workers=1)
    step.add(0, Tally(sent=10_000, acknowledged=10_000, first_reply=0.1, last_reply=25.1))

    assert step.rate == pytest.approx(400)


@pytest.mark.parametrize("capacity", [5, 40, 999, 1000, 7300, 180_000])
def test_the_search_ends_within_a_tenth_of_the_capacity(capacity):
    tried, rate = {}, 1000
    while rate is not None:
        assert rate not in tried
        tried[rate] = rate <= capacity
        rate = next_rate(tried)

    best = max((rate for rate, held in tried.items() if held), default=None)
    assert capacity / 1.1 <= best <= capacity if capacity >= 10 else best is None
    assert len(tried) <= 13


def test_a_long_report_is_thinned_but_keeps_its_spike_and_escapes_text():
    outcome = steady_outcome(POINTS_MAX + 2, url="ws://127.0.0.1:1/<script>")
    page = render_report(outcome, outcome.summary())

    assert "<script" not in page
    plots = [ElementTree.fromstring(svg) for svg in re.findall("<svg.*?</svg>", page)]
    assert len(plots) == 5
    assert "10,000" in [label.text for label in plots[1].iter("text")]
    lines = [path for plot in plots for path in plot.iter("path") if path.get("class") == "line"]
    assert all(line.get("d").count("L") < POINTS_MAX for line in lines)


def test_a_terminal_shows_progress_and_the_latest_figures():
    screen = io.StringIO()
    console = Console(file=screen, force_terminal=True, force_interactive=True, _environ={})
    progress = Progress(console)
    progress.show(steady_outcome(4))
    progress.close()

    for text in ("200 of 200", "100 a second", "p50 50.0 ms", "▁█▁▁"):
        assert text in screen.getvalue()


def test_a_second_with_no_reply_does_not_cut_the_peak_out_of_a_line():
    latency = PlotLine("p99", [(0, 100), (1, 2_000), (2, None), (3, 4_000), (4, 100)])
    (path,) = re.findall(r'class="line".* d="(.*?)"', figure("", "", [latency], time_ticks(4)))

    assert re.findall("[ML]", path) == ["M", "L", "L", "L"]
