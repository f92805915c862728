"""The rest of the suite relies on its launcher never to hang."""

import time

import psutil
import pytest

from tests.launch import finish, rank_pids, start_command


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_time_out_fails_the_test_and_kills_every_rank():
    job = start_command(["sleep", "600"], ranks=3)
    pids = rank_pids(job)
    assert len(set(pids)) == 3
    with pytest.raises(pytest.fail.Exception, match="Still running"):
        finish(job, timeout=0.1)
    deadline = time.monotonic() + 30
    while any(map(is_alive, pids)):
        assert time.monotonic() < deadline
