import csv

import numpy as np
import pytest

from eupnea.errors import EupneaError
from eupnea.exams.spirometry import Air, Person, Sensor, analyse, examine, reference
from eupnea.exams.spirometry.indices import NN3_INPUTS
from tests.exams.spirometry.blows import blow, rest, session, signal_of, stroke
from tests.support import data_path

MAN = Person("male", 40, 180)
SEXES = {"F": "female", "M": "male"}


def table(*parts):
    return list(csv.DictReader(data_path(*parts).read_text().splitlines()))


def test_constant_flow_has_the_known_moment_ratio_and_a_flat_top():
    summary = examine(signal_of(rest(1), np.full(200, 2.0), rest(2))).summary
    assert summary["moment_ratio_90"] == pytest.approx(1.155, abs=0.001)
    assert summary["fev1_l"] == pytest.approx(2, abs=0.01)
    assert summary["upper_airway_flag"]
    assert any("sensor's range" in warning for warning in summary["warnings"])


def test_an_exponential_gives_every_index_in_closed_form():
    # At 100 Hz nothing is smoothed. Faster flow is, which rounds a peak that is reached in no time.
    found = analyse(signal_of(8 * np.exp(-np.arange(0, 7, 0.01) / 0.5)), MAN).indices
    predicted_fvc_l, predicted_pef_lps = 4.988, 9.482
    assert found["moment_ratio_90"] == pytest.approx(1.274, abs=0.002)
    expected = {
        "fev1_l": 4 * (1 - np.exp(-2)),
        "fef25_75_lps": 2 / (0.5 * np.log(3)),
        "fev1_pef": 4000 * (1 - np.exp(-2)) / 480,
        "fvc_l_residual": (4 - predicted_fvc_l) / 0.61,
        "flow_at_50_over_predicted_pef": 4 / predicted_pef_lps,
        "chord_2.0_lps_below_pef_over_fvc": 0.25,
        "chord_75_percent_of_pef_over_predicted_fvc": 1 / predicted_fvc_l,
        "chord_25_percent_of_predicted_below_pef_over_predicted_fvc": 1.185 / predicted_fvc_l,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.003)


@pytest.mark.parametrize("rate_hz", [250, 1000])
def test_a_fast_noisy_sensor_gives_the_indices_of_a_slow_clean_one(rate_hz):
    def indices(rate_hz, noise_lps):
        time_s = np.maximum(np.arange(-1, 6, 1 / rate_hz), 0)
        flow = 10 * np.exp(-time_s / 0.5) * (1 - np.exp(-((time_s / 0.05) ** 2)))
        flow += np.random.default_rng(0).normal(0, noise_lps, len(flow))
        found = analyse(signal_of(flow, rate_hz=rate_hz), MAN).indices
        return [found[name] for name in ("pef_lps", "fev1_l", "fvc_l", *NN3_INPUTS)]

    assert indices(rate_hz, 0.02) == pytest.approx(indices(100, 0), rel=0.01, abs=0.005)


def test_time_zero_is_back_extrapolated():
    ramp = np.r_[np.linspace(0, 8, 41), 8 * np.exp(-np.arange(1, 600) / 40)]
    (found,) = examine(signal_of(rest(1), ramp)).summary["manoeuvres"]
    assert found["time_zero_s"] == pytest.approx(1.2, abs=0.005)
    assert found["back_extrapolated_l"] == pytest.approx(0.4, abs=0.01)
    assert "hesitant start" in found["faults"]


@pytest.mark.parametrize(("gain", "unit"), [(1, "L/s"), (-1, "lps"), (60, "l/min"), (-1e3, "mL/s")])
def test_blows_are_found_among_quiet_breaths_despite_drift(gain, unit):
    flow = session(4.0, 4.1, 3.9)
    flow += np.linspace(-0.1, 0.2, len(flow)) + np.random.default_rng(0).normal(0, 0.01, len(flow))
    summary = examine(signal_of(gain * flow, unit=unit)).summary
    assert [m["fvc_l"] for m in summary["manoeuvres"]] == pytest.approx([4, 4.1, 3.9], abs=0.03)
    assert summary["chosen_manoeuvre"] == 2
    assert summary["quality"]["fvc"]["grade"] == summary["quality"]["fev1"]["grade"] == "A"


@pytest.mark.parametrize("offset_lps", [-0.15, 0.15])
def test_a_single_loop_shows_its_offset(offset_lps):
    flow = np.r_[blow(), stroke(-4)] + offset_lps
    assert analyse(signal_of(flow)).fvc.value_l == pytest.approx(4, abs=0.04)


def test_an_unfinished_blow_is_not_taken_for_drift():
    exam = analyse(signal_of(blow(3, tau_s=2.5), stroke(-3)))
    assert exam.fvc.value_l == pytest.approx(3, abs=0.03)
    assert (exam.verdicts[0].faults, exam.fvc.grade) == (("ended early",), "U")


@pytest.mark.parametrize(
    ("volumes_l", "grade"), [((4, 4.1), "B"), ((4, 4.18), "C"), ((4, 4.23), "D"), ((4, 4.5), "E")]
)
def test_repeatability(volumes_l, grade):
    assert analyse(signal_of(session(*volumes_l))).fvc.grade == grade


def test_faults_are_named_and_a_faulty_blow_is_not_reported():
    cough, stopped = blow(5), blow()
    cough[30:42], stopped[50:] = 0.2, 0
    parts = [cough, stroke(-4), stopped, stroke(-2.5), blow(), stroke(-4.6), blow(3.9)]
    exam = analyse(signal_of(rest(1), *parts))
    assert [verdict.faults for verdict in exam.verdicts] == [
        ("cough in the first second",),
        ("stopped in the first second",),
        ("lungs not full at the start",),
        (),
    ]
    assert (exam.chosen, exam.fev1.value_l) == (3, exam.loop.fev1_l)


def test_btps():
    assert Air(20).expiratory_factor == pytest.approx(1.102, abs=0.001)
    exam = analyse(signal_of(session(4)), sensor=Sensor(air=Air(20)))
    assert (exam.loop.fvc_l, exam.loop.fivc_l) == pytest.approx((4.408, 4.46), abs=0.01)


@pytest.mark.parametrize(
    ("signal", "words"),
    [
        (signal_of(blow()[:80]), "too short"),
        (signal_of(rest(10)), "flat"),
        (signal_of(*[stroke(-0.6), stroke(0.6)] * 20), "no forced expiration"),
        (signal_of(*[stroke(-4), stroke(4)] * 6), "steady breathing"),
        (signal_of(np.random.default_rng(0).normal(0, 5, 3000)), "only noise"),
        (signal_of(session(4), unit=""), "eupnea calibrate"),
        (signal_of(session(4), unit="Pa"), "calibrated sensor"),
        (signal_of(60 * session(4)), "--unit"),
        (signal_of(session(4)[::20], rate_hz=5), "samples a second"),
        (signal_of(rest(1), blow()[:30], np.full(20, np.nan), blow()[50:]), "gap"),
    ],
)
def test_a_useless_recording_says_what_is_needed(signal, words):
    with pytest.raises(EupneaError, match=words):
        analyse(signal)


@pytest.mark.parametrize(
    ("person", "words", "given"),
    [
        (Person("male"), "Without --age, --height", set()),
        (Person("male", 80, 175), "ECSC covers", {"gli_global_2022"}),
        (Person("female", 99, 160), "3 to 95", set()),
    ],
)
def test_what_is_left_out_is_said(person, words, given):
    summary = examine(signal_of(session(4)), person).summary
    assert {name for name, values in summary["reference"].items() if values} == given
    assert any(words in warning for warning in summary["warnings"])
    assert summary["upper_airway_flag"] is False
    assert summary["model"]["inputs"] == list(NN3_INPUTS)


def test_ecsc_matches_the_published_table():
    names = ["fvc_l", "fev1_l", "fev1_fvc", "pef_lps", "fef25_75_lps", "fef50_lps"] * 2
    for name, row in zip(names, table("spirometry-reference", "ecsc1993.csv"), strict=True):
        scale = 0.01 if row["unit"] == "%" else 1
        for age, entered in (19, 25), (60, 60):
            expected = reference.ecsc_1993(Person(SEXES[row["sex"]], age, 170))[name]
            value = 1.7 * float(row["per_height_m"]) + entered * float(row["per_age_year"])
            assert expected.predicted == pytest.approx(scale * (value + float(row["intercept"])))
            offset = expected.predicted - expected.lower_limit
            assert offset == pytest.approx(scale * float(row["lln_offset"]), rel=0.012)


def test_gli_matches_the_official_calculator():
    names = {"fev1": "fev1_l", "fvc": "fvc_l", "fev1fvc": "fev1_fvc", "fef2575": "fef25_75_lps"}
    for row in table("spirometry-reference", "gli-vectors.csv"):
        group = reference.ETHNICITIES[int(row["ethnicity"]) - 1]
        person = Person(SEXES[row["sex"]], float(row["age_years"]), float(row["height_cm"]), group)
        equations = reference.gli_2012(person)
        for column, name in names.items():
            known = float(row[f"{column}_predicted"]), float(row[f"{column}_lln"])
            found = equations[name].predicted, equations[name].lower_limit
            assert found == pytest.approx(known, abs=0.002)
