"""What reaches each service, and that its URL reaches nothing else."""

import asyncio
import logging
import subprocess
import sys

import pytest
from apprise.plugins import N_MGR

from eupnea.config import load_settings
from eupnea.config.notifications import NotifySettings
from eupnea.daemon.outputs.notify.calls import HUNG_CALLS, NO_ANSWER
from eupnea.daemon.outputs.notify.target import Notification, Target
from eupnea.daemon.reloading import needing_restart
from eupnea.errors import ConfigError
from eupnea.messages.bodies import Priority
from tests.daemon.outputs.notify.services import SECRET, Service, table
from tests.rig import eupnea, free_port, simulator, wait_for


@pytest.fixture
def service(rig, monkeypatch):
    service = rig.keep(Service())
    for name in "pover", "tgram":
        monkeypatch.setattr(N_MGR[name], "notify_url", f"http://{service.host}/")
    return service


def send(url, priority="high", body="cot: No breathing"):
    target = Target(NotifySettings(url=url), 1)
    return asyncio.run(target.send(Notification("eupnea", body, Priority(priority))))


@pytest.mark.parametrize(
    ("query", "levels"),
    [
        ("", [None, "high", "max"]),
        ("?priority=urgent", [None, "max", "max"]),
        ("?priority=low", [None, "low", "max"]),
    ],
)
def test_ntfy_gets_a_high_alarm_at_its_top_level_whatever_the_url_says(service, query, levels):
    assert [send(service.ntfy + query, priority) for priority in Priority] == [None] * 3
    assert [request.level for request in service.requests] == levels
    assert "X-Icon" not in service.requests[0].headers


@pytest.mark.parametrize("query", ["", "?retry=30"])
def test_pushover_gets_an_emergency_that_repeats_in_30_s(service, query):
    for priority in Priority:
        send(f"pover://user@{SECRET}{query}", priority)
    assert [request.fields["priority"] for request in service.requests] == ["0", "1", "2"]
    assert [service.requests[2].fields[key] for key in ("retry", "expire")] == ["30", "120"]


@pytest.mark.parametrize(
    ("url", "key", "medium", "high"),
    [
        ("gotify://localhost/token", "priority", 8, 10),
        (f"prowl://{'a' * 40}", "priority", 1, 2),
        (f"join://{'a' * 32}", "priority", 1, 2),
        (f"psafers://{'a' * 20}", "priority", 1, 2),
        ("bark://localhost/key", "level", "timeSensitive", "critical"),
        ("opsgenie://key/user", "priority", 2, 1),
        ("pagerduty://integration@key", "severity", "error", "critical"),
        ("pagertree://int_0123456789ab", "urgency", "high", "critical"),
    ],
)
def test_apprise_understands_the_levels_of_other_services(url, key, medium, high):
    target = Target(NotifySettings(url=url), 1)  # nothing is sent
    levels = [getattr(target.service(p), key) for p in (Priority.MEDIUM, Priority.HIGH)]
    assert levels == [medium, high]


@pytest.mark.parametrize(
    ("query", "text"),
    [("", "_cot_ 1.a &lt;b&gt;"), ("&format=markdown&mdv=2", r"\_cot\_ 1\.a")],
)
def test_telegram_is_never_silent_for_a_high_alarm_and_a_name_stays_text(service, query, text):
    assert send(f"tgram://123456789:{SECRET}/42?silent=yes{query}", body="_cot_ 1.a <b>") is None
    (request,) = service.requests
    assert request.fields["disable_notification"] is False
    assert text in request.fields["text"]


def test_a_name_stays_text_in_markdown(service):
    send(f"{service.ntfy}?format=markdown", body="_cot_: No breathing")
    assert service.requests[0].text.startswith(r"\_cot\_")


def test_a_failure_is_explained_without_the_url_even_in_a_debug_log(service, caplog, capfd):
    caplog.set_level(1)
    service.status = 403
    urls = service.ntfy, f"pover://user@{SECRET}", f"tgram://123456789:{SECRET}/42"
    for url in *urls, f"{service.webhook}?optional=yes&retry=3":
        assert send(url) == "the service refuses, with HTTP status 403"
    assert len(service.requests) == 4
    assert send(f"json://127.0.0.1:{free_port()}/{SECRET}") == NO_ANSWER
    logging.getLogger("eupnea").debug("the log is on")
    assert "the log is on" in caplog.text
    assert SECRET not in caplog.text + "".join(capfd.readouterr())


def test_calls_that_hang_are_given_up_and_do_not_pile_up(service, monkeypatch):
    monkeypatch.setattr("eupnea.daemon.outputs.notify.calls.CALL_S", 0.05)
    service.status = None
    target = Target(NotifySettings(url=f"{service.webhook}?rto=1000"), 1)
    for _ in range(HUNG_CALLS + 3):
        assert asyncio.run(target.send(Notification("a", "b", Priority.HIGH))) == NO_ANSWER
    wait_for(lambda: len(service.requests) >= HUNG_CALLS)
    assert len(service.requests) == HUNG_CALLS


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table(f"nonsense://{SECRET}"), "notify[0].url: Apprise cannot use it"),
        (table(f"http://127.0.0.1/{SECRET}"), "write json://"),
        (table(f"tgram://{SECRET}"), "Apprise cannot use it"),
        (table(f"json://a/{SECRET}\njson://b"), "one URL"),
        (table(f"json://a/{SECRET}", after_s=-1), "after_s"),
        (table(f"json://a/{SECRET}", priority="urgent"), "'low', 'medium' or 'high'"),
        (table(f"json://a/{SECRET}", prority="low"), "did you mean 'priority'"),
        (f'[[notify]]\nurl_file = "json://a/{SECRET}"', "path of a file"),
        (f'[[notify]]\nurl_env = "json://a/{SECRET}"', "name of an environment variable"),
        (f'[notify]\nurl = "json://a/{SECRET}"', "[[notify]]"),
        ("[[notify]]", "'url' is missing"),
        (f'[heartbeat]\nurl = "file:///{SECRET}"', "https://HOST/PATH"),
        (f'[heartbeat]\nurl = "http://a:{SECRET}/"', "https://HOST/PATH"),
    ],
)
def test_a_mistake_is_named_without_the_url(rig, text, words, caplog, capfd):
    with pytest.raises(ConfigError) as refused:
        Target(load_settings(rig.settings(simulator(), more=text)).notify[0], 1)
    assert words in str(refused.value)
    assert SECRET not in str(refused.value) + caplog.text + "".join(capfd.readouterr())


def test_settings_show_no_url_and_a_reload_names_a_changed_one(rig):
    path = rig.settings(simulator(), more='[[notify]]\nurl_file = "phone"\npriority = "High"')
    loaded = []
    for topic in "a", "a", "b":
        (rig.folder / "phone").write_text(f"ntfy://127.0.0.1/{SECRET}{topic}\n")
        loaded.append(load_settings(path))
    assert SECRET not in repr(loaded) + loaded[0].model_dump_json()
    assert [needing_restart(loaded[0], later) for later in loaded[1:]] == [[], ["[notify]"]]


def test_the_command_tries_each_target_and_fails_if_one_does(rig, service, monkeypatch):
    refusing = rig.keep(Service(500))
    monkeypatch.setenv("PHONE", service.ntfy)
    more = table(refusing.webhook) + '[[notify]]\nurl_env = "PHONE"\nafter_s = 600\n'
    done = eupnea("notify", "--config", rig.settings(simulator(), more=more))
    assert done.returncode == 1
    assert sorted(done.stdout.splitlines()) == [
        "target 1 (JSON): FAILED: the service refuses, with HTTP status 500",
        "target 2 (ntfy): sent",
    ]
    assert (done.stderr, service.wait("only a test").level) == ("", "max")
    nobody = eupnea("notify", "--config", rig.settings(simulator()))
    assert (nobody.returncode, "[[notify]]" in nobody.stderr) == (2, True)


def test_apprise_is_not_loaded_without_a_target():
    code = "import sys, eupnea.cli, eupnea.setup.doctor, eupnea.daemon.service"
    subprocess.run(
        [sys.executable, "-c", f"{code}; assert 'apprise' not in sys.modules"], check=True
    )
