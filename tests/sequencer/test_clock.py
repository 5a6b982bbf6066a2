from fairfill.sequencer.clock import BlockClock
from tests.simulation.loop import FakeClock

START = 1_700_000_000_000


def run_blocks(clock, block_clock, last, count, block_ms=100):
    times = [last]
    for _ in range(count):
        clock.seconds = (clock.steady_ms() + block_ms + 0.5) / 1000
        times.append(block_clock.next_time(times[-1]))
    return times[1:]


def test_block_time_is_the_wall_clock(caplog):
    clock = FakeClock(START)
    assert run_blocks(clock, BlockClock(clock), START, 2) == [START + 100, START + 200]
    assert not caplog.messages


def test_after_a_jump_back_time_runs_slowly_until_they_meet(caplog):
    clock = FakeClock(START)
    block_clock = BlockClock(clock)
    clock.wall_offset_ms -= 60_000
    times = run_blocks(clock, block_clock, START, 6_100)
    assert times[:2] == [START + 90, START + 180]
    assert times == sorted(times)
    assert times[-1] == clock.wall_ms()
    (warning,) = caplog.messages
    assert "59 s behind the last block" in warning
    assert "check the system clock" in warning


def test_time_runs_on_behind_the_wall_clock_with_the_shortest_blocks():
    clock = FakeClock(START - 60_000)
    assert run_blocks(clock, BlockClock(clock), START, 1_000, block_ms=1)[-1] == START + 900


def test_a_jump_ahead_is_followed_with_a_warning(caplog):
    clock = FakeClock(START)
    block_clock = BlockClock(clock)
    clock.wall_offset_ms += 3_600_000
    assert run_blocks(clock, block_clock, START, 2) == [START + 3_600_100, START + 3_600_200]
    (warning,) = caplog.messages
    assert "jumped 3600 s ahead" in warning
