"""A cohort's inputs, folders, fingerprints and page, without scoring."""

import base64
import os
import re
import subprocess
import sys
from dataclasses import replace

from eupnea.screening import Cohort
from eupnea.screening.cohort import job as cohort_job
from eupnea.screening.cohort.folder import claim_folders, holding
from eupnea.screening.cohort.inputs import NightInput, find_inputs, unused_rr_files
from eupnea.screening.cohort.job import Job, Options
from eupnea.screening.cohort.page import trends_page
from eupnea.screening.cohort.results import NightResult


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(name)
    return [folder / name for name in names]


def folders(out, paths):
    nights = find_inputs(paths)
    with holding(out):
        return dict(zip((night.path for night in nights), claim_folders(out, nights), strict=True))


def test_namesakes_keep_their_folders_whatever_the_order_or_company(tmp_path):
    new, *paths = touch(tmp_path, "0/night.edf", "a/night.edf", "b/Night.csv", "c/night-2.edf")
    first = folders(tmp_path / "out", paths)
    assert list(first.values()) == ["night", "Night-3", "night-2"]
    assert folders(tmp_path / "fresh", paths[::-1]) == first
    assert folders(tmp_path / "out", [paths[1], new]) == {new: "night-4", paths[1]: "Night-3"}
    assert folders(tmp_path / "out", paths) == first


def test_no_folder_lands_on_the_table_outside_or_among_the_inputs(tmp_path):
    paths = touch(tmp_path, "...edf", "cohort.csv.edf", "x/x.edf")
    assert list(folders(tmp_path, paths).values()) == ["night", "cohort.csv-2", "x-2"]


def test_a_card_gives_its_nights_once(tmp_path):
    days = [tmp_path / "DATALOG" / day for day in ("20250101", "20250102")]
    for day in days:
        touch(day, f"{day.name}_230000_BRP.edf", f"{day.name}_230000_EVE.edf")
    assert [night.path for night in find_inputs([days[1] / ".." / days[1].name, tmp_path])] == days


def test_a_pattern_finds_each_nights_other_file(tmp_path):
    a, rr, b = paths = touch(tmp_path, "a.edf", "a.rr.csv", "b.edf")
    assert unused_rr_files(find_inputs(tmp_path)) == 1
    first, second = nights = find_inputs(paths, ["{name}.rr.csv"])
    assert first == NightInput(a, (rr,))
    assert (second.path, second.with_files) == (b, ())
    assert "scored without" in second.warnings[0]
    assert unused_rr_files(nights) == 0


def test_the_fingerprint_follows_all_that_results_depend_on(tmp_path, monkeypatch):
    files = touch(tmp_path, "samples.dat", "r.rr.csv", "m.onnx", "day/20250101_230000_BRP.edf")
    (tmp_path / "r.hea").write_text("r 1 250\nsamples.dat 16\n")
    night = NightInput(tmp_path / "r.hea", (files[1], tmp_path / "day"))
    job = Job(night, Options(model=files[2]))
    seen = [job.fingerprint()]
    os.utime(files[0], (0, 0))
    assert job.fingerprint() == seen[0]
    for file in files:
        file.write_text("changed")
        seen.append(job.fingerprint())
    changes = {"profile": "child", "channels": {"flow": "x"}, "hypopnea_rule": 4, "model": None}
    for name, value in {**changes, "features": True, "report": False, "identify": True}.items():
        seen.append(Job(night, replace(job.options, **{name: value})).fingerprint())
    monkeypatch.setattr(cohort_job, "release", lambda: "a later one")
    seen.append(job.fingerprint())
    assert len(set(seen)) == len(seen)


def test_workers_that_start_together_compile_once(tmp_path):
    (tmp_path / "work.py").write_text(
        "from numba import njit\n"
        "from eupnea.screening.cohort.compiling import take_turns_compiling\n"
        "take_turns_compiling()\n"
        "double = njit(cache=True)(lambda x: 2 * x)\n"
        "print(flush=True), input(), double(1), print(len(double.stats.cache_misses))\n"
    )
    command, pipe = [sys.executable, tmp_path / "work.py"], subprocess.PIPE
    workers = [subprocess.Popen(command, stdin=pipe, stdout=pipe, bufsize=0) for _ in range(2)]
    for worker in workers:
        worker.stdout.readline()
    for worker in workers:
        worker.stdin.write(b"\n")
    assert sorted(int(worker.communicate(timeout=120)[0]) for worker in workers) == [0, 1]


def test_trends_go_by_date_and_nights_without_one_by_name(tmp_path):
    def night(name, day, index, severity="mild"):
        summary = dict.fromkeys(("odi3", "t90_s", "spo2_min"))
        summary |= {"start": day and f"{day}T23:00:00", "night_of": day, "severity": severity}
        summary |= {"events_per_hour": index, "valid_s": 3600, "profile": "adult"}
        return NightResult(
            name, tmp_path, name, summary | {"channels": {"flow": ""}, "warnings": []}
        )

    nights = [night("a", "2025-03-04", 6), night("b", "2025-03-01", 8)]
    page = trends_page(Cohort([*nights, night("$c$", "1985-01-01", 90, "inconclusive")]))
    dated, undated = (base64.b64decode(svg).decode() for svg in re.findall('base64,(.*?)"', page))
    assert "2025-03-02" in dated
    assert "ODI3" not in dated
    assert "$c$" in undated
    assert re.findall(r'href="./(\w)/', page) == ["b", "a"]
    assert "Median events an hour</dt><dd>7.0<" in page
