"""The MQTT client that the daemon, the ward and the commands share."""

import asyncio
import select

from eupnea.client.broker import mqtt_client, subscribe
from eupnea.config.network import MqttSettings


def test_a_task_ends_at_whichever_step_of_connecting_it_is_cancelled(rig):
    settings = MqttSettings(url=rig.broker("mosquitto").start().url)

    async def listen(subscribed):
        async with mqtt_client(settings) as client:
            await subscribe(client, [("eupnea/#", 1)])
            subscribed.set()
            await asyncio.Event().wait()

    async def cancel_at_each_step():
        subscribed, steps = asyncio.Event(), 0
        while not subscribed.is_set():
            task, steps = asyncio.create_task(listen(subscribed)), steps + 1
            for _ in range(steps):
                await asyncio.sleep(0)
                select.select([], [], [], 0.002)  # so that an answer takes few turns of the loop
            was_subscribed = subscribed.is_set()
            task.cancel()
            await asyncio.wait([task], timeout=20)
            assert task.cancelled(), steps
            assert subscribed.is_set() == was_subscribed

    asyncio.run(cancel_at_each_step())
