import csv
import json

import numpy as np
import pytest
import soundfile
import soxr
from playwright.sync_api import expect
from scipy.signal import butter, sosfilt
from typer.testing import CliRunner

from eupnea.cli import exam_sounds
from eupnea.cli.app import app
from eupnea.errors import DeviceError, EupneaError
from eupnea.exams.sounds.live import SITES
from eupnea.exams.sources import LiveSource
from tests.browser import chromium
from tests.dsp.nonlinear.known_systems import brownian

TIME_S = np.arange(6 * 4000) / 4000


def breaths(wheeze=True):
    """Two breaths at 4 kHz, with a wheeze of 400 Hz from 3.6 to 4.4 s."""
    white = np.random.default_rng(0).standard_normal(TIME_S.size)
    noise = sosfilt(butter(2, (100, 500), "bandpass", fs=4000, output="sos"), white)
    loud = 0.01 + 0.06 * np.sin(np.pi * TIME_S / 3) ** 4
    fade = np.clip((0.4 - np.abs(TIME_S - 4)) / 0.03, 0, 1)
    return loud * noise + 0.2 * wheeze * fade * np.sin(2 * np.pi * 400 * TIME_S)


def saved(path, samples, rate_hz=4000, subtype="PCM_16"):
    path.parent.mkdir(exist_ok=True)
    soundfile.write(path, samples, rate_hz, subtype)
    return path


def run(out, *arguments):
    arguments = ["exam", "sounds", "--out", out, "--json", *arguments]
    return json.loads(CliRunner().invoke(app, map(str, arguments), catch_exceptions=False).stdout)


def wheezes(folder):
    rows = csv.DictReader((folder / "events.csv").read_text().splitlines())
    assert rows.fieldnames == ["onset_s", "duration_s", "type", "probability"]
    return [float(r[k]) for r in rows if r["type"] == "wheeze" for k in ("onset_s", "duration_s")]


@pytest.fixture
def wheezy(tmp_path):
    return saved(tmp_path / "wheezy.wav", breaths())


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "eupnea.toml"
    path.write_text(
        '[[beds]]\nname = "a"\n[[beds.devices]]\ndriver = "simulator"\n'
        'channels = ["sound"]\nspeed = 200\nartefacts = false\n'
    )
    return path


def test_rate_channels_and_depth_do_not_change_the_result(wheezy, tmp_path):
    files = [
        saved(tmp_path / "8k.wav", soxr.resample(breaths(), 4000, 8000), 8000),
        saved(tmp_path / "cd.flac", np.outer(soxr.resample(breaths(), 4000, 44100), [1, 1]), 44100),
        saved(tmp_path / "byte.wav", 3 * breaths(), subtype="PCM_U8"),
    ]
    found = run(tmp_path / "out", wheezy, *files, "--no-report")
    assert found["wheezy"] == json.loads((tmp_path / "out/wheezy/summary.json").read_text())
    for name in found:
        assert wheezes(tmp_path / "out" / name) == pytest.approx([3.6, 0.8], abs=0.2)
    for name in ("8k", "cd"):
        assert found[name]["counts"] == found["wheezy"]["counts"]
        for key, within in (("fractal_dimension", 0.01), ("lyapunov_exponent", 0.015)):
            assert found[name][key] == pytest.approx(found["wheezy"][key], abs=within)


def test_the_exam_measures_a_known_dimension(tmp_path):
    walk = brownian(0.5, 2**18)
    path = saved(tmp_path / "walk.wav", walk / np.abs(walk).max() / 2, 44100, "FLOAT")
    assert run(tmp_path, path, "--no-report")["fractal_dimension"] == pytest.approx(1.5, abs=0.06)


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize(
    ("samples", "warning"),
    [
        (np.zeros(8000), "silent"),
        (np.clip(1000 * breaths()[:8000], -1, 1), "clipped"),
        (breaths()[:400], "less than a breath"),
    ],
)
def test_unusable_sound_is_never_called_clear(samples, warning, tmp_path):
    summary = run(tmp_path, saved(tmp_path / "x.wav", samples), "--atoms")
    assert summary["fractal_dimension"] is summary["lyapunov_exponent"] is None
    assert warning in " ".join(summary["warnings"])
    assert "Too little usable sound to judge" in (tmp_path / "report.html").read_text()


def test_a_wheeze_lost_to_clipping_leaves_the_rest_unjudged(tmp_path):
    summary = run(tmp_path, saved(tmp_path / "x.wav", np.clip(100 * breaths(), -1, 1)))
    assert 1 < summary["valid_s"] < 3
    assert "No wheeze" not in (tmp_path / "report.html").read_text()


def test_a_cut_keeps_its_samples_and_the_file_s_times(wheezy, tmp_path):
    out, part = tmp_path / "out", soundfile.read(wheezy)[0][8000:22000]
    cut = ("--from", 2, "--until", 5.5, "--export", "wav", "--export", "csv")
    summary = run(out, wheezy, *cut, "--atoms", "--no-report")
    assert wheezes(out) == pytest.approx([3.6, 0.8], abs=0.2)
    assert soundfile.read(out / "sound-2s-5.5s.wav")[0].tolist() == part.tolist()
    time_s, values = np.loadtxt(out / "sound-2s-5.5s.csv", delimiter=",", skiprows=1).T
    assert (time_s[0], values.tolist()) == (2, part.tolist())
    centres_s = np.loadtxt(out / "atoms.csv", delimiter=",", skiprows=1)[:, 0]
    assert 3.4 < centres_s.min() < centres_s.max() < 4.6
    assert summary["atoms"]["energy_left"] < 0.1
    again = run(out, out / "sound-2s-5.5s.csv", "--no-report")
    assert not (out / "atoms.csv").exists()
    assert again["fractal_dimension"] == pytest.approx(summary["fractal_dimension"], abs=0.01)


def test_the_pages_play_a_finding_and_set_visits_side_by_side(wheezy, tmp_path):
    out = tmp_path / "out"
    visits = [
        saved(tmp_path / month / "<b>#base.wav", breaths(month == "may"))
        for month in ("may", "june")
    ]
    with pytest.raises(EupneaError, match="absent"):
        run(out, *visits, tmp_path / "absent.wav", "--reference", wheezy, "--from", 1)
    with chromium() as browser:
        page, complaints = browser.new_page(), []
        page.on("console", lambda message: complaints.append(message.text))
        page.goto((out / "comparison.html").as_uri())
        names = ["may/<b>#base.wav", "june/<b>#base.wav", "Reference: wheezy"]
        expect(page.locator("h3")).to_have_text(names)
        page.get_by_role("link", name="may").click()
        expect(page.locator("h3")).to_have_text([names[0], names[2]])
        page.get_by_role("row", name="Wheeze ").get_by_role("button").first.click()
        audio = page.locator("audio").first
        expect(audio).to_have_js_property("paused", False)
        expect(audio).to_have_js_property("paused", True)
        played = audio.evaluate("a => [a.played.start(0), a.played.end(0), a.duration]")
        assert played[:2] == pytest.approx([2.4, 3.6], abs=0.6)
        assert played[2] == pytest.approx(5)
        assert not complaints


def test_the_nine_sites_are_recorded_and_kept(config, tmp_path):
    out = tmp_path / "out"
    found = run(out, "--config", config, "--seconds", 1.5, "--no-report")
    assert list(found) == list(SITES)
    assert len(list(out.glob("*.wav"))) == 9
    again = run(tmp_path / "again", *out.glob("base-left-*.wav"), "--no-report")
    for key in ("start", "duration_s", "counts", "fractal_dimension"):
        assert again[key] == pytest.approx(found["base-left"][key], abs=0.01)


def test_a_skipped_site_and_a_lost_device_spare_the_rest(config, tmp_path, monkeypatch):
    answers, record = iter([False, True, True]), LiveSource.record

    def record_once(source, seconds):
        if list(tmp_path.glob("*.wav")):
            raise DeviceError("unplugged")
        return record(source, seconds)

    monkeypatch.setattr(exam_sounds, "_ready", lambda: next(answers))
    monkeypatch.setattr(LiveSource, "record", record_once)
    with pytest.raises(DeviceError, match="unplugged"):
        run(tmp_path, "--config", config, "--seconds", 1, "--no-report")
    assert json.loads((tmp_path / "front-right/summary.json").read_text())["duration_s"] == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--site", "knee"], "no site 'knee'"),
        (["--seconds", "nan"], "--seconds"),
        (["--until", 3], "cut files"),
    ],
)
def test_bad_live_options_are_named(config, tmp_path, arguments, cause):
    with pytest.raises(EupneaError, match=cause):
        run(tmp_path, "--config", config, *arguments)


def test_too_short_or_too_slow_a_file_is_refused_by_name(tmp_path):
    with pytest.raises(EupneaError, match=r"blip\.wav.*lasts only"):
        run(tmp_path, saved(tmp_path / "blip.wav", breaths()[:5]))
    with pytest.raises(EupneaError, match=r"slow\.wav.*rate"):
        run(tmp_path, saved(tmp_path / "slow.wav", breaths()[:500], 100))
