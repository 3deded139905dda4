"""The learning thread's pauses, with a tick so long that only the control loop can end one."""

import threading

import pytest

from truckagent.service import learning


@pytest.fixture
def thread(monkeypatch):
    monkeypatch.setattr(learning, "TICK_S", 1000.0)
    thread = learning.LearningThread()
    yield thread
    thread.close()


def test_a_job_goes_on_from_its_pause_when_the_loop_next_asks(thread):
    done = threading.Event()
    thread.submit(lambda: (thread.pause(), done.set()))
    assert not done.wait(0.05)
    while thread.is_busy():
        done.wait(0.01)
    assert done.is_set()


def test_neither_the_loop_nor_a_job_that_it_waits_for_pauses(thread):
    parts = []
    thread.pause()
    thread.submit(lambda: [parts.append(thread.pause()) for _ in range(3)])
    thread.wait()
    assert len(parts) == 3
