"""Each check has a process of its own, where no other test has compiled or started anything."""

import gc
import itertools
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

from eupnea.daemon.warm_up import warm_up
from eupnea.devices.simulator import Episode, SimulatedPatient
from eupnea.devices.simulator.driver import RATES_HZ
from eupnea.models import shipped_model
from eupnea.monitor import Monitor
from eupnea.signals import Block, Gap, Kind


def in_a_new_process(function):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function).result()


def hard_minutes(monitor, patient):
    """Blocks of many sizes, through an apnea, a gap and wild values. Returns the alerts' kinds."""
    alerts, sizes_s = [], itertools.cycle([1, 1, 3, 1, 14])
    while (now_s := monitor.elapsed_s) < 200:
        pieces = patient.advance(next(sizes_s))
        if 120 <= now_s < 140:
            pieces = [Gap(block.channel, len(block.samples)) for block in pieces]
        elif 160 <= now_s < 165:
            pieces = [Block(b.channel, np.full(len(b.samples), np.inf, "f4")) for b in pieces]
        alerts += monitor.push(pieces).alerts
    monitor.finish()
    return {alert.kind for alert in alerts}


def check_that_nothing_compiles_late():
    kernels = [k for k in gc.get_objects() if isinstance(k, Dispatcher)]
    kernels = [k for k in kernels if k.py_func.__module__.startswith("eupnea.")]
    script = [Episode(onset_s=60, duration_s=35, type="central_apnea")]
    # Kinds come singly before they come together, so that one cannot prepare for another.
    for kinds in [*([kind] for kind in Kind), list(Kind)]:
        patient = SimulatedPatient(rates_hz={k: RATES_HZ[k] for k in kinds}, script=script)
        monitor = Monitor(patient.channels)
        warm_up([monitor])
        ready = {kernel: kernel.signatures for kernel in kernels}
        alerts = hard_minutes(monitor, patient)
        assert [kernel.__name__ for kernel in kernels if kernel.signatures != ready[kernel]] == []
        assert "sensor_lost" in alerts
        assert "system_fault" not in alerts
    assert "apnea" in alerts
    assert any(ready.values())


def test_no_kernel_gains_a_signature_after_the_warm_up():
    in_a_new_process(check_that_nothing_compiles_late)


def threads_and_idle_share():
    def threads():
        return len(list(Path("/proc/self/task").iterdir()))

    before, model = threads(), shipped_model("apnea")
    idle_cpu_s = 0.0
    for _ in range(5):
        model.predict(np.zeros(1, [(name, "f8") for name in model.inputs]))
        start_s = time.process_time()
        time.sleep(0.1)
        idle_cpu_s += time.process_time() - start_s
    return threads() - before, idle_cpu_s / 0.5


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
def test_onnxruntime_does_not_spin_between_inferences():
    new_threads, idle_share = in_a_new_process(threads_and_idle_share)
    assert new_threads == 0
    assert idle_share < 0.1
