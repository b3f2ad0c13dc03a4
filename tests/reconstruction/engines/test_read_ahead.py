import itertools
import threading

import pytest

from fanbeam.reconstruction.engines.read_ahead import ahead


def test_items_come_in_order_and_then_the_error():
    def items():
        yield from range(5)
        raise KeyError("the sixth")

    seen = []
    with pytest.raises(KeyError, match="sixth"), ahead(items(), 2) as made:
        seen.extend(made)
    assert seen == [0, 1, 2, 3, 4]


def test_the_thread_keeps_its_distance_and_ends_with_the_block():
    counter, before = itertools.count(), threading.active_count()
    with ahead(counter, 2) as made:
        assert next(made) == 0
    assert threading.active_count() == before and next(counter) <= 5


def test_large_items_are_not_made_as_far_ahead_as_small_ones():
    sizes, made, third = [1, 2, 9, 1, 1], [], threading.Event()

    def items():
        for size in sizes:
            made.append(size)
            if size == 9:
                third.set()
            yield size

    with ahead(items(), 5, size_of=int) as taken:
        assert third.wait(60)
        assert (next(taken), next(taken)) == (1, 2)
    assert made == [1, 2, 9]
