import itertools
import threading

import pytest

from bids_eegfmri import parallel


def test_results_keep_their_order_while_cores_come_and_go():
    counts = itertools.cycle([1, 3, 3, 3, 2, 2, 1])
    with parallel.using(lambda: next(counts)):
        assert parallel.each(lambda n: n * n, range(50)) == [n * n for n in range(50)]


def test_two_cores_work_at_once_and_are_not_shared_again():
    both = threading.Barrier(2, timeout=60)

    def meet(_):
        both.wait()
        return parallel.cores()

    with parallel.using(lambda: 2):
        assert parallel.each(meet, range(4)) == [1] * 4
    assert parallel.cores() == 1


def test_an_error_reaches_the_caller_and_ends_the_work():
    drawn = []
    with parallel.using(lambda: 2), pytest.raises(ZeroDivisionError):
        parallel.each(lambda n: 1 / n, (drawn.append(n) or n for n in range(100)))
    assert len(drawn) <= 3
