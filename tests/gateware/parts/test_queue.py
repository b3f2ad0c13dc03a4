import pytest
from amaranth.sim import Simulator

from fanbeam.gateware.parts.queue import Queue


@pytest.mark.parametrize("buffered", [False, True])
def test_a_stalled_queue_holds_its_writer_back(buffered):
    queue, received = Queue(8, 8, buffered=buffered), []

    async def send(context):
        context.set(queue.i.valid, 1)
        for word in range(1, 21):
            context.set(queue.i.payload, word)
            await context.tick().until(queue.i.ready)
        context.set(queue.i.valid, 0)

    async def receive(context):
        await context.tick().repeat(40)
        context.set(queue.o.ready, 1)
        for _ in range(60):
            *_, valid, word = await context.tick().sample(queue.o.valid, queue.o.payload)
            received.extend([word] * valid)

    simulator = Simulator(queue)
    simulator.add_clock(1e-6)
    simulator.add_testbench(send, background=True)
    simulator.add_testbench(receive)
    simulator.run()
    assert received == list(range(1, 21))
