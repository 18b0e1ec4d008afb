from hypothesis import given
from hypothesis import strategies as st

from twin.monitor.ordering import Roles, Timeline
from twin.readings.reading import Reading

SENSORS = ("a", "b", "c")
ROLES = Roles(frozenset(SENSORS), frozenset(SENSORS), 30)


def released(readings):
    timeline = Timeline()
    seconds = [second for reading in readings for second in timeline.add(reading, ROLES)]
    return seconds + timeline.drain(ROLES), timeline


@given(st.lists(st.tuples(st.sampled_from(SENSORS), st.floats(0.1, 20), st.floats(0, 29)), min_size=1, max_size=80))
def test_delays_within_the_lateness_change_nothing(draws):
    clocks, arrivals, sent = dict.fromkeys(SENSORS, 1e9), dict.fromkeys(SENSORS, 0.0), []
    now = 1e9
    for sensor, pause, delay in draws:
        now = clocks[sensor] = now + pause
        arrivals[sensor] = max(arrivals[sensor], now + delay)  # one sensor's readings keep their order
        sent.append((arrivals[sensor], Reading(now, sensor, delay)))
    seconds, timeline = released(reading for _, reading in sorted(sent))
    assert [reading for _, readings in seconds for reading in readings] == [reading for _, reading in sent]
    assert seconds == released(reading for _, reading in sent)[0]
    assert timeline.late == 0


def test_a_later_reading_is_counted_and_a_repeated_one_is_not():
    stream = [Reading(1e9 + time, sensor, 1.0) for time in range(100) for sensor in SENSORS[: 2 + (time < 10)]]
    seconds, timeline = released([*stream, Reading(1e9 + 9, "c", 1.0), stream[-1], Reading(1e9 + 20, "c", 2.0)])
    assert timeline.late == 1
    assert [reading for _, readings in seconds for reading in readings] == stream


def test_a_second_is_released_as_soon_as_every_sensor_has_passed_it():
    timeline = Timeline()
    seconds = [timeline.add(Reading(1e9 + time, sensor, 0.0), ROLES) for time in (0, 3) for sensor in SENSORS]
    assert [len(released) for released in seconds] == [0, 0, 0, 0, 0, 1]
