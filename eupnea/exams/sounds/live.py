"""Guides a recording from one chest site to the next."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from eupnea.errors import EupneaError
from eupnea.exams.sounds.audio import write_wav
from eupnea.exams.sources import LiveSource, Signal
from eupnea.reports import writing_to

SITES = {
    "trachea": "on the windpipe, just above the breastbone",
    "front-right": "on the front of the right chest, two fingers below the collarbone",
    "front-left": "on the front of the left chest, two fingers below the collarbone",
    "side-right": "on the right side, a hand below the armpit",
    "side-left": "on the left side, a hand below the armpit",
    "back-right": "on the back, between the spine and the right shoulder blade",
    "back-left": "on the back, between the spine and the left shoulder blade",
    "base-right": "on the back, three fingers below the right shoulder blade",
    "base-left": "on the back, three fingers below the left shoulder blade",
}
"""Left and right are the patient's."""


def record_sites(
    source: LiveSource,
    sites: Sequence[str],
    seconds: float,
    folder: Path,
    say: Callable[[str], None],
    ready: Callable[[], bool],
) -> Iterator[Signal]:
    """Record one site after another, and yield each sound once it is saved in `folder`.

    `ready` waits for the user, and skips the site by returning False.
    """
    if unknown := [site for site in sites if site not in SITES]:
        raise EupneaError(f"there is no site {unknown[0]!r}: choose from {', '.join(SITES)}")
    with writing_to(folder):  # fail before anyone has breathed for it
        say("Sit upright, and breathe through the mouth, a little deeper than usual.")
    for number, site in enumerate(sites, 1):
        say(f"Site {number} of {len(sites)}, {site}: hold the stethoscope {SITES[site]}.")
        if not ready():
            continue
        say(f"Recording for {seconds:g} s.")
        signal = source.record(seconds)
        path = folder / f"{site}-{signal.start:%Y%m%d-%H%M%S-%f}.wav"
        with writing_to(folder):
            write_wav(path, signal)
        say(f"The recording is in {path}")
        yield replace(signal, name=site)
