"""A crew's hold on its tasks' results."""

import gc
import weakref

import numpy as np

from fanbeam.sharing.cluster import local_cluster
from fanbeam.sharing.crew import TASKS_FOR_EACH_HAND, Crew


def test_a_result_that_was_taken_is_freed_without_a_collection():
    with local_cluster(1, 1) as client:
        crew, taken = Crew(client, [], print, may_regrow=False), []
        gc.disable()
        try:
            for result in crew.results([lambda turn: np.zeros(9)] * 30):
                taken.append(weakref.ref(result))
            assert len(taken) == 30
            assert sum(each() is not None for each in taken) <= 2 * TASKS_FOR_EACH_HAND
        finally:
            gc.enable()
