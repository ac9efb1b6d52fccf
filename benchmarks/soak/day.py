"""A full bed for many simulated hours, in a daemon that counts what it holds."""

import asyncio
import json
import subprocess
import sys
from pathlib import Path

from benchmarks.soak import Result
from eupnea.config import load_settings
from eupnea.daemon import Daemon
from tests.rig import temporary_rig

HELD = ("threads", "tasks", "descriptors")


def usage():
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return {
        "memory_mb": int(status["VmRSS"].split()[0]) * 1024 / 1e6,
        "threads": int(status["Threads"]),
        "tasks": len(asyncio.all_tasks()),
        "descriptors": len(list(Path("/proc/self/fd").iterdir())),
    }


async def measure(settings_path, hours):
    """The usage at each simulated minute after the first hour."""
    daemon = Daemon(load_settings(settings_path))
    serving = asyncio.create_task(daemon.serve())
    bed, reported_s, samples = daemon.beds["bed-1"], 0, []
    while reported_s < hours * 3600 and not serving.done():
        await asyncio.sleep(0.01)
        # Statuses follow the real clock, so a day's worth must be asked for.
        for _ in range(reported_s, bed.monitor.elapsed_s):
            bed.publish_status()
            reported_s += 1
            if reported_s >= 3600 and reported_s % 60 == 0:
                samples.append(usage())
    daemon.stop()
    await serving
    return samples


def check(hours):
    with temporary_rig() as rig:
        broker = rig.broker("mosquitto").start()
        rig.start("watch", rig.zmq_address)
        patient = {"driver": "simulator", "speed": 600}
        settings = rig.settings(patient, more=f'[mqtt]\nurl = "{broker.url}"')
        command = [sys.executable, "-m", __name__, settings, str(hours)]
        samples = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        alerts = len(rig.journalled())
    growth_mb = max(sample["memory_mb"] for sample in samples) - samples[0]["memory_mb"]
    # A write in flight holds a task or a file for a moment; a leak raises the least count.
    first, last = (
        {name: min(sample[name] for sample in hour) for name in HELD}
        for hour in (samples[:60], samples[-60:])
    )
    yield Result(
        f"{hours} simulated hours ({alerts:,} alerts): peak memory growth after the first",
        f"{growth_mb:.1f} MB, from {samples[0]['memory_mb']:.0f} MB",
        "under 10 MB",
        growth_mb < 10,
    )
    yield Result(
        f"{hours} simulated hours: {', '.join(HELD)}",
        ", ".join(f"{first[name]} to {last[name]}" for name in HELD),
        "no growth",
        all(last[name] <= first[name] for name in HELD),
    )


if __name__ == "__main__":
    print(json.dumps(asyncio.run(measure(sys.argv[1], int(sys.argv[2])))))
