import re

import numpy as np
from playwright.sync_api import expect

from eupnea.daemon.web.traces import thinned, thinning_step
from eupnea.devices.simulator import Episode
from eupnea.signals import Kind
from tests.chest import RATE_HZ, simulated_sound
from tests.daemon.web.served import Served
from tests.rig import simulator


def test_a_stethoscope_brings_its_trends_and_no_others(rig, page):
    page.goto(Served(rig, simulator(speed=10, channels=["sound"])).url)
    shown = page.locator(".trend:visible figcaption")
    titles = "Breath sound", "Breaths heard", "Snoring", "Wheeze probability"
    expect(shown).to_have_text([re.compile(f"{title}.*min[0-9.]+$") for title in titles])


def test_the_trace_of_sound_is_flat_in_an_apnea_though_the_heart_beats():
    sound = simulated_sound(40, Episode(18, 22, "central_apnea"))
    trace = thinned(sound, Kind.SOUND, thinning_step(Kind.SOUND, RATE_HZ))
    breathing, apnea = np.split(trace, 2)
    assert apnea.max() < 0.1 * breathing.max()
