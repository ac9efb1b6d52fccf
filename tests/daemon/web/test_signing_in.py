"""Tokens, other sites and HTTPS, as a browser meets them."""

import functools
import http.client
import http.server
import ssl
import subprocess
import threading
from pathlib import Path

import pytest
from playwright.sync_api import expect
from websockets.exceptions import InvalidStatus

from eupnea.config.network import WebSettings
from eupnea.config.validation import validate
from eupnea.daemon.web.listening import https_context
from eupnea.daemon.web.login import own_page
from eupnea.errors import ConfigError
from tests.daemon.test_access import certificate
from tests.daemon.web.served import ServedThread
from tests.daemon.web.test_stream import stream
from tests.rig import PATIENCE_S, device_toml, free_port, is_listening, simulator, wait_for

TOKEN = "a token; long enough"
GUARDED = f'token = "{TOKEN}"\n'
SECOND_BED = '[[beds]]\nname = "bed-2"\n' + device_toml(simulator(speed=5))


def sign_in(page, token):
    page.fill("#token", token)
    page.keyboard.press("Enter")


def test_each_trouble_with_the_token_or_the_bed_is_named_and_the_bed_is_kept(rig, page):
    served = ServedThread(rig, simulator(speed=5), more=SECOND_BED, web=GUARDED)
    bed_page, problem = f"{served.url}?bed=bed-2", page.locator("#problem")
    headline, subline = page.locator("#headline"), page.locator("#subline")
    page.goto(bed_page)
    expect(problem).to_be_empty()
    sign_in(page, "not the token")
    expect(problem).to_have_text("That token is wrong.")
    sign_in(page, TOKEN)
    expect(page.locator("#title")).to_have_text("bed-2")
    assert page.url == bed_page

    page.goto(f"{served.url}?bed=bed2")
    expect(headline).to_have_text("No such bed")
    expect(subline).to_contain_text("did you mean 'bed-2'?")

    page.goto(bed_page)
    expect(headline).to_have_text("Breathing")
    served.restart('token = "another token altogether"')
    expect(headline).to_have_text("Signed out")
    expect(subline).to_contain_text("The token has been changed")
    expect(page.locator("body")).not_to_have_attribute("data-sound", "")
    page.reload()
    expect(problem).to_contain_text("The token has been changed")
    sign_in(page, "another token altogether")
    expect(headline).to_have_text("Breathing")

    page.click("#sign-out")
    expect(page.locator("#token")).to_be_visible()
    assert (page.url, page.context.cookies(), problem.inner_text()) == (bed_page, [], "")


@pytest.mark.parametrize(
    ("address", "page"),
    [
        ("/nights?bed=b%C3%A9+2", "/nights?bed=b%C3%A9+2"),
        ("http://other.example/ward", "/ward"),
        ("//other.example", "/"),
        ("/\\other.example", "/"),
        ('/?bed="><b>', "/?bed=%22%3E%3Cb%3E"),
        ("http://[", "/"),
    ],
)
def test_signing_in_leads_only_to_our_own_pages(address, page):
    assert own_page(address) == page


@pytest.fixture
def other_site():
    examples = Path(__file__).parents[3] / "examples"
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=examples)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_the_example_works_from_a_listed_site_and_only_from_there(rig, page, other_site):
    listed = f'{GUARDED}origins = ["{other_site}/"]'
    served = ServedThread(rig, simulator(speed=5), web=listed)
    page.goto(f"{other_site}/dashboard.html")
    page.fill("#daemon", served.url)
    sign_in(page, "not the token")
    expect(page.locator("#failure")).to_have_text("That token is wrong.")
    sign_in(page, TOKEN)
    expect(page.locator("#state")).to_contain_text("breaths a minute")
    wait_for(lambda: "L" in (page.get_attribute("#trace", "d") or ""))
    served.set_fault("<fan>", "medium")
    expect(page.locator("#state")).to_contain_text("<fan> failed")
    page.click("#ack")
    expect(page.locator("#history")).to_contain_text("system_fault acknowledged by my dashboard")

    served.restart(GUARDED)
    expect(page.locator("#state")).to_have_text("No data")
    ask = "url => fetch(url).then(() => 'read', () => 'refused')"
    assert page.evaluate(ask, f"{served.url}healthz") == "refused"
    served.restart(listed)
    expect(page.locator("#state")).to_contain_text("bed-1")


def test_only_a_listed_origin_passes_and_it_must_give_the_token_itself(rig):
    site = "http://localhost:3000"
    served = ServedThread(rig, simulator(speed=1), web=f'{GUARDED}origins = ["{site}"]')
    query, bearer = "?token=a+token%3B+long+enough", {"Authorization": f"Bearer {TOKEN}"}
    cookie = {"Cookie": served.ask(f"/{query}").getheader("Set-Cookie").partition(";")[0]}
    assert served.ask("/api/beds", Origin=site, **cookie).status == 401
    assert served.ask(f"/api/beds{query}").status == 401
    linked = {"Sec_Fetch_Site": "cross-site", "Sec_Fetch_Dest": "document"}
    assert served.ask("/logout", **linked, **cookie).status == 403
    with stream(served, origin=site, additional_headers=bearer) as reader:
        assert reader.recv(PATIENCE_S)
    with pytest.raises(InvalidStatus, match="401"):
        stream(served, origin=site, additional_headers=cookie)
    for other in "https://localhost:3000", "http://localhost:30001", "null":
        reply = served.ask("/api/beds", Origin=other, **bearer)
        assert (reply.status, reply.getheader("Access-Control-Allow-Origin")) == (403, None)
        with pytest.raises(InvalidStatus, match="403"):
            stream(served, query, origin=other)


def test_origins_are_written_as_browsers_write_them():
    given = ["HTTPS://Home.example:443/", "http://[::1]:80", "https://a:80"]
    assert WebSettings(origins=given).origins == ["https://home.example", "http://[::1]", given[2]]
    for bad in "*", "null", "localhost:3000", "http://localhost:3000/app":
        with pytest.raises(ConfigError, match="an origin must look like"):
            validate(WebSettings, {"origins": [bad]}, Path())


def test_https_serves_the_live_page_with_a_secure_cookie(rig, page):
    certificate(rig.folder, "own")
    port = free_port()
    files = 'cert_file = "own.pem"\nkey_file = "own.key"'
    more = f'[web]\nlisten = "127.0.0.1:{port}"\n{GUARDED}{files}'
    url = rig.daemon_thread(simulator(speed=5), more=more).daemon.dashboard.url
    assert url == f"https://127.0.0.1:{port}/"
    phone = page.context.browser.new_page(ignore_https_errors=True)
    phone.goto(url, timeout=PATIENCE_S * 1000)
    sign_in(phone, TOKEN)
    expect(phone.locator("#headline")).to_have_text("Breathing")
    assert [(c["secure"], c["httpOnly"]) for c in phone.context.cookies()] == [(True, True)]


def test_a_ward_serves_https_and_a_listed_origin(rig):
    own, broker, port = certificate(rig.folder, "own"), rig.broker("mosquitto").start(), free_port()
    files = "--https-cert-file", own, "--https-key-file", own.with_suffix(".key")
    site = "http://localhost:3000"
    rig.start(
        "ward", "--mqtt", broker.url, "--listen", f"127.0.0.1:{port}", *files, "--origin", site
    )
    wait_for(lambda: is_listening(port))
    context = ssl.create_default_context(cafile=own)
    connection = http.client.HTTPSConnection("127.0.0.1", port, context=context)
    connection.request("GET", "/api/beds", headers={"Origin": site})
    reply = connection.getresponse()
    assert (reply.read(), reply.getheader("Access-Control-Allow-Origin")) == (b"[]", site)
    connection.close()


def test_what_is_wrong_with_a_certificate_is_named(tmp_path):
    certificate(tmp_path, "own"), certificate(tmp_path, "other")
    lock = "openssl pkey -in own.key -aes128 -passout pass:secret -out locked.key"
    subprocess.run(lock.split(), cwd=tmp_path, check=True)
    for cert, key, words in [
        ("own.pem", "absent.key", "cannot read .*absent.key: No such file"),
        ("own.key", "own.pem", "own.key holds no certificate"),
        ("own.pem", None, "own.pem holds no private key"),
        ("own.pem", "other.key", "other.key does not fit"),
        ("own.pem", "locked.key", "locked.key has a password"),
        (None, "own.key", "key_file needs cert_file"),
    ]:
        with pytest.raises(ConfigError, match=words):
            https_context(validate(WebSettings, {"cert_file": cert, "key_file": key}, tmp_path))
