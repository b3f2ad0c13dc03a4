import weakref

import numpy as np

from fanbeam.common.sliding import reading_order, sliding

NEEDS = [range(3), range(1, 5), range(1, 5), range(9, 7, -1), [8, 2]]


def test_a_shared_item_is_read_once():
    order = reading_order(NEEDS)
    assert order == [0, 1, 2, 3, 4, 9, 8, 2]
    for need, kept in zip(NEEDS, sliding(NEEDS, map(str, order)), strict=True):
        assert list(kept.items()) == [(number, str(number)) for number in need]


def test_an_item_goes_before_the_next_steps_are_made():
    alive = weakref.WeakValueDictionary()

    def made(number):
        assert len(alive) < 4
        item = alive[number] = np.zeros(1)
        return item

    steps = sliding(NEEDS, map(made, reading_order(NEEDS)))
    assert [len(next(steps)) for _ in NEEDS] == [3, 4, 4, 2, 2]
