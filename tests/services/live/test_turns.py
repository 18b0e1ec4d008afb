import threading
import time
from concurrent.futures import ThreadPoolExecutor

from services.live.turns import Turns


def test_threads_work_one_at_a_time():
    turns, log = Turns(longest=300), []

    def work(_):
        with turns.take():
            log.append("in")
            time.sleep(0.005)
            log.append("out")

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(work, range(24)))
    assert log == ["in", "out"] * 24


def test_one_that_hangs_loses_its_turn():
    turns, has_worked = Turns(longest=0.05), threading.Event()

    def work():
        with turns.take():
            has_worked.set()

    with turns.take():
        threading.Thread(target=work, daemon=True).start()
        assert has_worked.wait(60)


def test_only_threads_that_keep_queueing_saturate_it():
    def work(turns):
        for _ in range(20):
            with turns.take():
                time.sleep(0.005)

    work(alone := Turns(longest=300))
    assert alone.saturated() == 0
    shared, seen = Turns(longest=300), []
    with ThreadPoolExecutor(4) as pool:
        running = [pool.submit(work, shared) for _ in range(4)]
        while not all(each.done() for each in running):
            seen.append(shared.saturated())
            time.sleep(0.005)
    assert max(seen) > 0.02
