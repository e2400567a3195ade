"""Threads that take their steps together."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from wignerflow.stages.evolution.blocks.lockstep import Lockstep


def run_members(lockstep, lengths):
    all_joined = threading.Barrier(len(lengths))

    def member(name, length):
        with lockstep.joined():
            all_joined.wait()
            for number in range(length):
                lockstep.advance((name, number))

    with ThreadPoolExecutor(len(lengths)) as pool:
        return [pool.submit(member, *own) for own in lengths.items()]


def test_every_move_is_made_once_and_those_who_leave_hold_nobody_up():
    parties, lengths = [], {"a": 200, "b": 0, "c": 350, "d": 30}
    assert not any(own.exception() for own in run_members(Lockstep(parties.append), lengths))
    assert [sorted(own) for own in parties] == [[(k, n) for k in lengths if n < lengths[k]] for n in range(350)]


def test_a_failure_reaches_every_member():
    def fail(moves):
        raise MemoryError

    for own in run_members(Lockstep(fail), {"a": 2, "b": 3}):
        with pytest.raises(MemoryError):
            own.result()
