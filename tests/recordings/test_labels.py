from pathlib import Path

import numpy as np
import pytest

from eupnea.errors import RecordingError, SignalError
from eupnea.recordings import Recording, Track, choose_channels

LABELS = {
    "flow": [
        *("Flow", "Flow.40ms", "AIRFLOW", "Flow Patient", "Resp oro-nasal", "Therm", "Resp N"),
        *("Nasal Flow", "Nasal airflow"),
    ],
    "cannula": ["Nasal Pressure", "Cannula Flow", "PTAF", "Resp cannula", "Flow Cannula"],
    "ecg": ["ECG", "EKG1", "ECG II", "MLII", "II,", "V5"],
    "ppg": ["PLETH", "Plethysmogram", "PPG_IR"],
    "spo2": ["SpO2", "SaO2", "SpO2.1s", "SpO2 [%]", "SaO2 SpO2", "Sp02"],
    "pulse": ["Pulse", "Pulse.1s", "PulseRate", "H.R."],
    "thorax": ["THOR RES", "Effort THO", "Chest", "Resp chest", "Resp C"],
    "abdomen": ["ABDO RES", "Effort ABD", "Abdomen", "Resp A"],
}
OTHERS = ["Press.40ms", "FlowLim.2s", "RespRate.2s", "RESP", "EEG Fpz-Cz", "ABP", "Crc16", ""]
OTHERS += ["Cannula Snore", "ECG_Quality", "ECG HR (bpm)", "PPG_Rate"]


def chosen(*labels, rate_hz=10.0, named=None):
    tracks = [Track(label, "", rate_hz, 10, lambda a, b: np.zeros(b - a)) for label in labels]
    channels = choose_channels(Recording(Path("night.edf"), None, tracks), named)
    return {channel.kind: track.label for channel, track in channels.items()}


@pytest.mark.parametrize("kind", LABELS)
def test_common_labels_are_recognised(kind):
    for label in LABELS[kind]:
        assert chosen(*OTHERS, label) == {kind: label}


def test_the_most_telling_label_wins():
    assert chosen("V5", "MLII", "HR", "Pulse") == {"ecg": "MLII", "pulse": "Pulse"}


def test_a_fast_pulse_is_the_waveform_unless_it_is_called_a_rate():
    assert chosen("Pulse", rate_hz=100) == {"ppg": "Pulse"}
    assert chosen("Pulse Rate", rate_hz=100) == {"pulse": "Pulse Rate"}


def test_a_named_channel_overrides_and_the_rest_are_still_recognised():
    assert chosen("Flow", "X1", "SpO2", named={"FLOW": "x1"}) == {"flow": "X1", "spo2": "SpO2"}
    assert chosen("Flow", named={"cannula": "Flow"}) == {"cannula": "Flow"}


def test_errors_list_what_there_is():
    with pytest.raises(RecordingError, match=r"no usable channel among 'EEG', 'EOG'.*--channel"):
        chosen("EEG", "EOG")
    with pytest.raises(RecordingError, match="no channel 'Nose', only 'Flow'"):
        chosen("Flow", named={"flow": "Nose"})
    with pytest.raises(SignalError, match="unknown channel kind 'air'"):
        chosen("Flow", named={"air": "Flow"})
