"""A worker pool's hold on its tasks' results."""

import gc
import weakref

import numpy as np

from fanbeam.reconstruction.workers.cluster import local_cluster
from fanbeam.reconstruction.workers.pool import TASKS_FOR_EACH_SLOT, WorkerPool


def test_a_result_that_was_taken_is_freed_without_a_collection():
    with local_cluster(1, 1) as client:
        pool, taken = WorkerPool(client, [], print, may_regrow=False), []
        gc.disable()
        try:
            for result in pool.results([lambda assignment: np.zeros(9)] * 30):
                taken.append(weakref.ref(result))
            assert len(taken) == 30
            assert sum(each() is not None for each in taken) <= 2 * TASKS_FOR_EACH_SLOT
        finally:
            gc.enable()
