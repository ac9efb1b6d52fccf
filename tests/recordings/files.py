"""Writes the recordings that tests read."""

import edfio
import numpy as np
import wfdb


def write_edf(path, signals, **options):
    """`signals` maps a label to (samples, rate_hz). A `.bdf` path gives BDF."""
    is_bdf = path.suffix == ".bdf"
    file, signal = (edfio.Bdf, edfio.BdfSignal) if is_bdf else (edfio.Edf, edfio.EdfSignal)
    tracks = [signal(np.asarray(x, float), hz, label=label) for label, (x, hz) in signals.items()]
    file(tracks, **options).write(path)
    return path


def write_edf_with_gaps(path, signals, onsets_s):
    """An EDF+D file whose records of 1 s begin at `onsets_s`."""
    write_edf(path, signals, annotations=[edfio.EdfAnnotation(0, None, "room for long times")])
    raw = bytearray(path.read_bytes().replace(b"EDF+C", b"EDF+D"))
    header_bytes = int(raw[184:192])
    records = np.frombuffer(raw, np.uint8, offset=header_bytes).reshape(len(onsets_s), -1)
    clocks = records[:, 2 * sum(rate_hz for _, rate_hz in signals.values()) :]
    for clock, onset_s in zip(clocks, onsets_s, strict=True):
        clock[:] = list(f"+{onset_s}\x14\x14".encode().ljust(len(clock), b"\0"))
    path.write_bytes(raw)
    return path


def write_wfdb(folder, signals, fmt="16", name="night", **options):
    """Every rate must be a multiple of the lowest. Samples are kept to a hundredth."""
    frame_hz = min(rate_hz for _, rate_hz in signals.values())
    wfdb.wrsamp(
        name,
        frame_hz,
        ["u"] * len(signals),
        list(signals),
        e_p_signal=[np.asarray(samples, float) for samples, _ in signals.values()],
        samps_per_frame=[rate_hz // frame_hz for _, rate_hz in signals.values()],
        fmt=[fmt] * len(signals),
        adc_gain=[100] * len(signals),
        baseline=[0] * len(signals),
        write_dir=str(folder),
        **options,
    )
    return folder / f"{name}.hea"


def overwrite(path, offset, text):
    raw = path.read_bytes()
    path.write_bytes(raw[:offset] + text + raw[offset + len(text) :])


def three_rates(seconds=20):
    rng = np.random.default_rng(0)
    return {
        "ECG": (rng.normal(size=200 * seconds).round(2), 200),
        "Flow": (rng.normal(size=25 * seconds).round(2), 25),
        "SpO2": (rng.integers(80, 100, seconds), 1),
    }


def assert_pieces_match_the_whole(track):
    whole = track.read()
    cuts = [0, *sorted(np.random.default_rng(1).integers(0, track.count, 6).tolist()), track.count]
    pieces = [track.read(cuts[i], cuts[i + 1]) for i in range(len(cuts) - 1)]
    np.testing.assert_array_equal(np.concatenate(pieces), whole)
