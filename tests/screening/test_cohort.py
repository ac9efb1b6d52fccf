"""Cohorts through real workers: processes of this machine, and a Dask cluster on loopback."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

import edfio
import psutil
import pytest
from distributed import LocalCluster

from eupnea.errors import EupneaError
from eupnea.screening import score, score_many, write_night
from eupnea.screening.cohort import cluster as cohort_cluster
from eupnea.screening.cohort.inputs import NightInput
from eupnea.screening.cohort.job import Job, Options, release
from tests.rig import EUPNEA, eupnea, free_port, wait_for
from tests.screening.signals import breathing
from tests.support import data_path

RR = "{name}.rr.csv"


def write_flow(path, seconds=120, pauses=((60, 20),)):
    path.parent.mkdir(parents=True, exist_ok=True)
    signals = [edfio.EdfSignal(breathing(seconds, pauses), 10, label="Flow")]
    edfio.Edf(signals, patient=edfio.Patient(name="Doe_Jane")).write(path)
    return path


def results(out):
    return {f"{f.parent.name}/{f.name}": f.read_bytes() for f in out.glob("[!.]*/[!.]*")}


def table(out):
    with (out / "cohort.csv").open(encoding="utf-8") as file:
        return {row["night"]: row for row in csv.DictReader(file)}


def loopback_cluster(workers, **options):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        **options,
    )


@contextmanager
def running(*arguments):
    command = [*EUPNEA, "score", *map(str, arguments)]
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        try:
            yield run
        finally:
            if run.poll() is None:
                run.kill()


def test_one_at_a_time_in_parallel_and_on_dask_give_the_same_files(tmp_path):
    nights = tmp_path / "nights"
    nights.mkdir()
    for name in "C1", "D1", "ND1":
        edf = edfio.read_edf(data_path("hugcdn-oxi", f"{name}.edf"))
        edf.slice_between_seconds(0, 1200)
        edf.write(nights / f"{name}.edf")
        lines = data_path("hugcdn-oxi", f"{name}.rr.csv").read_text().splitlines(keepends=True)
        (nights / f"{name}.rr.csv").write_text("".join(lines[:1000]))
        night = score(nights / f"{name}.edf", with_files=nights / f"{name}.rr.csv")
        write_night(night, tmp_path / "alone" / name, report=False)
    options = {"with_files": RR, "report": False}
    here = score_many(nights, tmp_path / "here", jobs=2, **options)
    with loopback_cluster(2) as cluster:
        score_many(nights, tmp_path / "dask", scheduler=cluster.scheduler_address, **options)
        assert cluster.scheduler.n_tasks == 3
    assert [set(s["channels"]) for s in here.summaries.values()] == [{"spo2", "rr"}] * 3
    assert results(tmp_path / "alone") == results(tmp_path / "here") == results(tmp_path / "dask")
    assert table(tmp_path / "here") == table(tmp_path / "dask")
    assert not list(tmp_path.rglob("*.html"))


def test_a_bad_night_is_a_row_and_text_stays_text(tmp_path):
    nights, out = tmp_path / "Jane Doe", tmp_path / "out"
    write_flow(nights / "=1+1 <b>#.edf")
    (nights / "noise.edf").write_bytes(b"\xff" * 999)
    (tmp_path / "empty").mkdir()
    result = eupnea("score", nights, tmp_path / "empty", "--out", out, "--json", "--jobs", 1)
    assert result.returncode == 2
    assert len(result.stderr.splitlines()) == 2
    summary = json.loads((out / "=1+1 <b>#" / "summary.json").read_text())
    assert json.loads(result.stdout) == {"=1+1 <b>#": summary}
    rows = table(out)
    assert (rows["'=1+1 <b>#"]["status"], rows["'=1+1 <b>#"]["odi3"]) == ("scored", "")
    assert float(rows["'=1+1 <b>#"]["events_per_hour"]) == summary["events_per_hour"]
    assert rows["noise"]["status"] == "failed"
    assert "noise.edf" in rows["noise"]["error"]
    assert "holds no recording" in rows["empty"]["error"]
    page = (out / "cohort.html").read_text()
    assert "<b>" not in page
    assert 'href="./%3D1%2B1%20%3Cb%3E%23/report.html"' in page
    assert (out / "=1+1 <b>#" / "report.html").exists()
    assert not [file for file in out.rglob("*") if file.is_file() and b"Jane" in file.read_bytes()]


def test_only_what_changed_is_scored_again(tmp_path):
    nights, out = [write_flow(tmp_path / f"{name}.edf") for name in "abcd"], tmp_path / "out"

    def scored(**options):
        cohort = score_many(nights, out, jobs=1, report=False, **options)
        assert not cohort.failed
        return [night.name for night in cohort.nights if not night.reused]

    assert scored(identify=True) == ["a", "b", "c", "d"]
    assert "Jane" in table(out)["a"]["identity"]
    first = results(out)
    assert scored(identify=True) == []
    times = nights[0].stat()
    write_flow(nights[0], pauses=())
    os.utime(nights[0], ns=(times.st_atime_ns, times.st_mtime_ns))
    (out / "b" / "events.csv").write_text("onset_s,dur")
    (out / "c" / "minutes.csv").unlink()
    assert scored(identify=True) == ["a", "b", "c"]
    assert {name[0] for name, content in results(out).items() if content != first[name]} == {"a"}


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_leaves_no_worker_and_resumes(tmp_path, how):
    short, long = write_flow(tmp_path / "a.edf"), write_flow(tmp_path / "b.edf", 20 * 3600)
    out = tmp_path / "out"
    with running(short, long, "--out", out, "--jobs", 1, "--no-report") as run:
        wait_for((out / "a" / ".finished.json").exists)
        (worker,) = run.children()
        with pytest.raises(EupneaError, match="another run"):
            score_many([short, long], out)
        run.send_signal(how)
        assert "Traceback" not in run.communicate(timeout=60)[1]  # the worker holds this pipe too
        assert run.returncode
    assert not (out / "b").exists()
    write_flow(long)
    cohort = score_many([long, short], out, report=False)
    assert [(night.name, night.reused) for night in cohort.nights] == [("a", True), ("b", False)]
    assert not list(out.glob(".cohort/drafts*"))
    assert not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE


def test_a_worker_that_dies_costs_only_its_night(tmp_path):
    nights, out = [write_flow(tmp_path / f"{name}.edf") for name in "ab"], tmp_path / "out"
    with running(*nights, "--out", out, "--jobs", 1, "--no-report") as run:
        wait_for(lambda: [c for c in run.children() if "serve()" in str(c.cmdline())])[0].kill()
        printed, errors = run.communicate(timeout=120)
    assert run.returncode == 1
    assert "a: its worker died" in errors
    assert "1 inconclusive, 1 failed" in printed
    assert [row["status"] for row in table(out).values()] == ["failed", "scored"]


def test_a_cluster_that_cannot_be_used_is_named(tmp_path, monkeypatch):
    night, out = write_flow(tmp_path / "a.edf"), tmp_path / "out"
    monkeypatch.setattr(cohort_cluster, "WAIT_FOR_WORKERS_S", 0)
    with loopback_cluster(0) as cluster, pytest.raises(EupneaError, match="has no workers"):
        score_many(night, out, scheduler=cluster.scheduler_address)
    monkeypatch.setattr(cohort_cluster, "CONNECT_S", 0.2)
    address = f"tcp://127.0.0.1:{free_port()}"
    with pytest.raises(EupneaError, match=f"cannot reach a Dask scheduler at {address}"):
        score_many(night, out, scheduler=address)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(EupneaError, match=r"pip install 'eupnea\[cluster\]'"):
        score_many(night, out, scheduler=address)


def test_a_worker_with_another_release_or_other_files_refuses(tmp_path):
    job = Job(NightInput(write_flow(tmp_path / "in" / "a.edf")), Options())
    fingerprint = job.fingerprint()
    assert "0.0.0" in cohort_cluster.score_remotely(job, fingerprint, "0.0.0").message
    write_flow(job.night.path, pauses=())
    assert "other contents" in cohort_cluster.score_remotely(job, fingerprint, release()).message
    shutil.rmtree(tmp_path / "in")
    assert "same paths" in cohort_cluster.score_remotely(job, fingerprint, release()).message


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"jobs": 0}, "at least 1"),
        ({"jobs": 2, "scheduler": "127.0.0.1:1"}, "give one"),
        ({"profile": "cat"}, "cat"),
        ({"channels": {"flo": "x"}}, "flo"),
        ({"model": "absent.onnx"}, "absent.onnx"),
        ({"with_files": "a.csv"}, "belongs to one night"),
        ({"with_files": RR}, "fits no night"),
    ],
)
def test_wrong_options_are_refused_before_any_work(tmp_path, options, cause):
    with pytest.raises(EupneaError, match=cause):
        score_many([tmp_path / "a.edf", tmp_path / "b.edf"], tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
