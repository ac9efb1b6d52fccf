"""Finds out what is on a serial port. It writes only when it is asked to probe."""

import contextlib
import math
import termios
import time
from collections.abc import Iterator, Sequence

import serial

from eupnea.devices import Link
from eupnea.devices.transports.connection import LARGEST_READ, READ_EVERY_S
from eupnea.devices.transports.serial_port import open_port
from eupnea.errors import DeviceError
from eupnea.setup.candidates import LARGEST_RATE_ERROR, Candidate, Trial
from eupnea.setup.heard import PortReport, Recognition
from eupnea.setup.ports import Port, access_problem
from eupnea.setup.printout import Printout

USUAL_LINK = Link(115200)
TEXT_BAUDS = (9600, 57600, 38400, 19200, 230400, 250000, 460800, 500000, 921600, 1000000, 2000000)
"""Never 1200, which sends many boards into their bootloader."""

BOOT_S = 3.0
"""Opening the port restarts many boards."""

LOCK_S = 0.7
TEXT_TRIAL_S = 0.2
LONGEST_MEASUREMENT_S = 6.0
BOOT_NOISE_BYTES = 256


def examine(port: Port, candidates: Sequence[Candidate], probe: bool = False) -> PortReport:
    """Find which of `candidates`, or what text, a port sends. `probe` sends start commands."""
    path, description = port.path, port.description
    if port.built_in:
        detail = "built in, and may be the console: name it to have it examined"
        return PortReport(path, description, "skipped", detail)
    if found := access_problem(path):
        detail = "; ".join(found)
        return PortReport(
            path, description, "forbidden" if "denied" in detail else "missing", detail
        )
    try:
        with open_port(path, USUAL_LINK) as line:
            search = _Search(line, candidates)
            heard = search.run(probe)
    except DeviceError as error:
        detail = str(error)
        return PortReport(path, description, "busy" if "another" in detail else "unknown", detail)
    except (OSError, termios.error):
        return PortReport(path, description, "missing", "it was unplugged during the search")
    if heard:
        return PortReport(path, description, "heard", heard=heard)
    detail = "no bytes arrive; is the device switched on?"
    if spoke := search.hint or search.byte_count:
        detail = search.hint or "bytes arrive, but no driver understands them."
    if not probe:
        waiting = ", ".join(dict.fromkeys(c.driver for c in candidates if c.needs_start))
        detail += f" Some devices wait for a command ({waiting}): try --probe"
    return PortReport(path, description, "unknown" if spoke else "silent", detail)


class _Search:
    """Tries line settings and decoders on a port. It stays open, so a board restarts only once."""

    def __init__(self, line: serial.Serial, candidates: Sequence[Candidate]) -> None:
        self._line = line
        self._candidates = candidates
        self.byte_count = 0
        self.hint: str | None = None
        self._doubtful: list[Trial] = []
        """Their frames fit, but not their rate."""

    def run(self, probe: bool) -> Recognition | None:
        for link, patience_s in self._links():
            if heard := self._listen(link, patience_s):
                return heard
            if self.hint:  # readable text: the speed is right
                break
        if probe and not self._doubtful:
            for candidate in self._candidates:
                if candidate.needs_start and (heard := self._probe(candidate)):
                    return heard
        best = min(self._doubtful, key=lambda trial: trial.rate_error, default=None)
        return best.heard() if best else None

    def _links(self) -> Iterator[tuple[Link, float]]:
        yield USUAL_LINK, BOOT_S
        links = list(dict.fromkeys([USUAL_LINK, *(c.link for c in self._candidates)]))
        yield from ((link, LOCK_S) for link in links[1:])
        # At a wrong speed bytes come garbled, but they do come.
        if self.byte_count and not self._doubtful:
            yield from (
                (Link(baud), TEXT_TRIAL_S) for baud in TEXT_BAUDS if Link(baud) not in links
            )
            yield USUAL_LINK, LOCK_S  # a board that was slow to start

    def _listen(self, link: Link, patience_s: float) -> Recognition | None:
        if not self._set_link(link):
            return None
        trials = [Trial(candidate) for candidate in self._candidates if candidate.link == link]
        printout, count = Printout(), 0
        for data, now_s in self._reads():
            count += len(data)
            printout.add(data, now_s)
            for trial in trials:
                trial.exchange(data, now_s)
            if begun := [trial for trial in trials if trial.begun]:
                done = all(trial.measured for trial in begun)
            elif printout.is_text:
                done = printout.measured
            else:
                done = (
                    now_s > (LOCK_S if count > BOOT_NOISE_BYTES else BOOT_S) or now_s > patience_s
                )
            if done:
                break
        self.hint = printout.complaint(link)
        return self._best(trials) or printout.heard(link)

    def _probe(self, candidate: Candidate) -> Recognition | None:
        if not self._set_link(candidate.link):
            return None
        trial = Trial(candidate)
        # The port has been open for a while, so no board is still booting or linking.
        patience_s = min(trial.decoder.first_patience_s or math.inf, trial.decoder.patience_s)
        try:
            for data, now_s in self._reads():
                if command := trial.exchange(data, now_s):
                    self._line.write(command)
                if trial.measured or trial.failed or (now_s > patience_s and not trial.begun):
                    break
        except serial.SerialTimeoutException:  # nothing reads at the far end
            return None
        finally:
            with contextlib.suppress(OSError):
                self._line.write(trial.decoder.farewell)
                time.sleep(5 * READ_EVERY_S)  # let it leave before the speed changes
        self.hint = self.hint or trial.complaint
        return self._best([trial])

    def _best(self, trials: list[Trial]) -> Recognition | None:
        for trial in sorted((t for t in trials if t.measured), key=lambda t: t.rate_error):
            if trial.rate_error <= LARGEST_RATE_ERROR:
                return trial.heard()
            if (trial.taken.rate_hz or 0) > trial.taken.fastest.rate_hz / 2:  # else a chance fit
                self._doubtful.append(trial)
        return None

    def _set_link(self, link: Link) -> bool:
        """Change the port's line settings. False if the adapter has no such speed."""
        for parity in link.parity, "N":  # a pseudo-terminal has no parity
            with contextlib.suppress(termios.error, ValueError):
                self._line.parity = parity
                self._line.baudrate = link.baud
                self._line.reset_input_buffer()
                return True
        return False

    def _reads(self) -> Iterator[tuple[bytes, float]]:
        started_s = time.monotonic()
        while time.monotonic() - started_s < LONGEST_MEASUREMENT_S:
            data = self._line.read(1)
            data += self._line.read(min(self._line.in_waiting, LARGEST_READ))
            self.byte_count += len(data)
            yield data, time.monotonic() - started_s
            time.sleep(READ_EVERY_S)
