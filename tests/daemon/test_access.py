"""Addresses beyond loopback are only ever loaded as settings here: nothing binds or connects."""

import asyncio
import json
import os
import shutil
import stat
import subprocess

import aiomqtt
import pytest
import zmq

from eupnea.cli.connection import find_daemon
from eupnea.client.broker import mqtt_client
from eupnea.client.connection import ZmqClient
from eupnea.config import load_settings
from eupnea.errors import ConfigError, EupneaError
from eupnea.messages.commands import Pause
from tests.rig import eupnea, free_port, simulator, wait_for

SECRET = "s3cret: a/b@c#d$e é!"
SECRET_KEY = "0testOnly1" * 4
PUBLIC_KEY = zmq.curve_public(SECRET_KEY.encode()).decode()
UNPLUGGED = simulator(duration_s=1, speed=10)


@pytest.fixture
def load(tmp_path):
    def load(text="", name="bed-1"):
        bed = f'[[beds]]\nname = {json.dumps(name)}\n[[beds.devices]]\ndriver = "simulator"\n'
        (tmp_path / "e.toml").write_text(bed + text, encoding="utf-8")
        return load_settings(tmp_path / "e.toml")

    return load


def test_everything_is_on_loopback_by_default(load):
    settings = load("[web]")
    assert settings.zmq.publish.startswith("tcp://127.0.0.1:")
    assert settings.web.listen.startswith("127.0.0.1:")


@pytest.mark.parametrize(
    "host", ["*", "0.0.0.0", "[::]", "192.0.2.1", "eth0", "lo", "127.0.0.1.example"]
)
def test_beyond_loopback_needs_keys_or_a_token(load, host):
    keys = f"secret_key = '{SECRET_KEY}'\nclient_keys = ['{PUBLIC_KEY}']"
    for table, protection, advice in [
        (f'[zmq]\npublish = "tcp://{host}:5556"\n', keys, "needs CURVE keys"),
        (f'[zmq]\ncontrol = "tcp://{host}:5557"\n', keys, "needs CURVE keys"),
        (f'[web]\nlisten = "{host}:8750"\n', f"token = '{'x' * 16}'", "needs a token"),
    ]:
        with pytest.raises(ConfigError, match=advice):
            load(table)
        load(table + protection)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"[zmq]\nsecret_key = '{SECRET_KEY}'", "needs both"),
        (f"[zmq]\nsecret_key = 's3cret'\nclient_keys = ['{PUBLIC_KEY}']", "40 characters"),
        (f"[zmq]\nsecret_key = '{'#' * 40}'\nclient_keys = ['{PUBLIC_KEY}']", "40 characters"),
        ("[web]\ntoken = 's3cret'", "at least 16"),
        ("[web]\ntoken = ['s3cret']", "string"),
        ("[web]\ntoken_env = 's3cret!'", "name of an environment variable"),
        ("[web]\ntoken_env = 'EUPNEA_NOT_SET'", "EUPNEA_NOT_SET is empty or not set"),
        ("[web]\ntoken_file = 'absent'", "cannot read .*absent"),
        ("[web]\ntoken_file = '~no-such-user/token'", "cannot read"),
        ("[web]\ntoken_file = '$EUPNEA_NOT_SET/token'", r"\$EUPNEA_NOT_SET is not set"),
        ("[mqtt]\npassword = 's3cret'", "needs a username"),
        ("[mqtt]\npasword = 's3cret'", "did you mean 'password'"),
        ("[mqtt]\npassword = s3cret", "not valid TOML"),
        ("[mqtt]\npassword = 's3cret'\npassword_env = 'X'", "only one of"),
        ("[mqtt]\nurl = 'mqtt://me:s3cret/x@127.0.0.1'", "must look like"),
        ("[mqtt]\nurl = 'mqtt://me:s3cret'", "must look like"),
        ("[mqtt]\nurl = 'mqtt://me:s3cret@127.0.0.1'\nca_file = 'ca'", "need TLS"),
        ("[mqtt]\nurl = 'mqtts://127.0.0.1'\nkey_file = 'key'", "needs cert_file"),
    ],
)
def test_a_mistake_is_named_and_the_secret_is_not(load, text, cause):
    with pytest.raises(ConfigError, match=cause) as caught:
        load(text)
    assert "s3cret" not in str(caught.value)
    assert SECRET_KEY not in str(caught.value)


def test_secrets_come_from_files_and_the_environment(load, tmp_path, monkeypatch):
    (tmp_path / "notepad").write_bytes(f"{SECRET}\r\n".encode("utf-8-sig"))
    (tmp_path / "powershell").write_bytes(f"{SECRET}\r\n".encode("utf-16"))
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    monkeypatch.setenv("THE_SECRET", SECRET)
    for source in (
        "file = 'notepad'",
        "file = 'powershell'",
        "file = '$CREDENTIALS_DIRECTORY/notepad'",
        "env = 'THE_SECRET'",
    ):
        settings = load(f"[web]\ntoken_{source}\n[mqtt]\nusername = 'me'\npassword_{source}")
        assert settings.web.token.get_secret_value() == SECRET
        assert settings.mqtt.password.get_secret_value() == SECRET
        assert "s3cret" not in repr(settings) + settings.model_dump_json()


def test_a_password_in_the_url_is_as_secret_and_goes_to_no_other_broker(load, tmp_path):
    settings = load("[mqtt]\nurl = 'mqtt://me:s3cret%2F@127.0.0.1:1884'")
    assert (settings.mqtt.username, settings.mqtt.password.get_secret_value()) == ("me", "s3cret/")
    assert "s3cret" not in repr(settings) + settings.model_dump_json()
    for port, known in (1884, True), (1885, False):
        client = find_daemon(f"mqtt://127.0.0.1:{port}", tmp_path / "e.toml", None, None)
        assert bool(client.settings.password) == known


@pytest.mark.parametrize(
    "name", ["", "..", "../x", "a/b", "a\\b", "#", "a+", "$SYS", "a\0", "a\n", ".x", "x" * 65]
)
def test_a_name_cannot_break_a_topic_or_a_path(load, name):
    with pytest.raises(ConfigError, match=r"beds\[0\].name"):
        load(name=name)


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_keygen_keeps_the_secret_private_and_overwrites_nothing(tmp_path):
    made, again = (eupnea("keygen", tmp_path / "key", umask=0) for _ in range(2))
    secret_key = (tmp_path / "key").read_bytes().strip()
    assert made.stdout.strip().encode() == zmq.curve_public(secret_key)
    assert mode(tmp_path / "key") == 0o600
    assert (again.returncode, again.stdout) == (2, "")
    assert "File exists" in again.stderr


def is_let_in(kind, address, server_key=None, secret_key=None):
    """Whether the handshake succeeds."""
    refusals = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_DISCONNECTED
    with zmq.Context() as context, context.socket(kind) as client:
        if server_key:
            client.curve_serverkey, client.curve_secretkey = server_key, secret_key
            client.curve_publickey = zmq.curve_public(secret_key)
        with client.get_monitor_socket(refusals | zmq.EVENT_HANDSHAKE_SUCCEEDED) as events:
            client.connect(address)
            assert events.poll(30_000)
            event = int.from_bytes(events.recv_multipart()[0][:2], "little")
            client.disable_monitor()
            return event == zmq.EVENT_HANDSHAKE_SUCCEEDED


def test_curve_lets_a_listed_client_watch_and_acknowledge_and_nobody_else(rig, tmp_path):
    server_key, server_secret = zmq.curve_keypair()
    (tmp_path / "server.key").write_bytes(server_secret)
    (tmp_path / "client.key").write_text(SECRET_KEY + " \n")
    settings, control = rig.settings(UNPLUGGED), f"tcp://127.0.0.1:{free_port()}"
    with settings.open("a") as file:
        file.write(f"control = '{control}'\nsecret_key_file = 'server.key'\n")
        file.write(f"client_keys = ['{PUBLIC_KEY}']\n")
    daemon = rig.start("run", "--config", settings, umask=0)
    keys = "--server-key", server_key.decode(), "--key-file", tmp_path / "client.key"
    watcher = rig.start("watch", rig.zmq_address, *keys)
    wait_for(lambda: "sensor_lost" in watcher.log)

    for kind, address in (zmq.SUB, rig.zmq_address), (zmq.REQ, control):
        assert is_let_in(kind, address, server_key, SECRET_KEY.encode())
        assert not is_let_in(kind, address, server_key, zmq.curve_keypair()[1])
        assert not is_let_in(kind, address)
    assert "sensor_lost acknowledged" in eupnea("ack", rig.zmq_address, *keys).stdout
    owner = find_daemon(None, settings, None, None)
    assert asyncio.run(owner.ask(Pause()))["status"]["paused_s"]

    stored = [tmp_path / "nights", *(tmp_path / "nights").rglob("*")]
    assert tmp_path / "nights" / "journal.sqlite-wal" in stored
    assert {mode(path) & 0o077 for path in stored} == {0}
    assert daemon.stop() == 0
    assert server_secret.decode() not in daemon.log


def test_a_bad_client_key_is_named_and_not_shown(tmp_path):
    (tmp_path / "key").write_text("s3cret")
    with pytest.raises(EupneaError, match=r"^--key-file: a CURVE key is 40 characters[^3]*$"):
        find_daemon(None, None, PUBLIC_KEY, tmp_path / "key")


def test_an_ipc_socket_is_its_owners_and_its_control_may_be_tcp(rig, tmp_path_factory):
    path = tmp_path_factory.mktemp("ipc") / "pub"
    rig.zmq_address = f"ipc://{path}"
    settings, listener = rig.settings(UNPLUGGED), rig.zmq()
    settings.write_text(settings.read_text() + "control = 'tcp://127.0.0.1:*'")
    rig.start("run", "--config", settings, umask=0)
    listener.wait("status")
    assert mode(path) & 0o077 == 0
    assert asyncio.run(ZmqClient(rig.zmq_address).ask(Pause()))["status"]["paused_s"]


def certificate(folder, name, address="127.0.0.1"):
    if not (shutil.which("openssl") and shutil.which("mosquitto_passwd")):
        pytest.skip("needs openssl and the Mosquitto broker")
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 "
        f"-subj /CN={name} -addext subjectAltName=IP:{address} -keyout {name}.key -out {name}.pem"
    )
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return folder / f"{name}.pem"


def tls_broker(rig, name, address="127.0.0.1"):
    """A Mosquitto that wants a password and our certificate, and the `[mqtt]` table for it."""
    own, ours = certificate(rig.folder, name, address), certificate(rig.folder, "ours")
    users = rig.folder / f"{name}.users"
    subprocess.run(["mosquitto_passwd", "-c", "-b", users, "me", SECRET], check=True)
    broker = rig.broker(
        "mosquitto",
        extra_settings=f"certfile {own}\nkeyfile {own.with_suffix('.key')}\ncafile {ours}\n"
        f"require_certificate true\npassword_file {users}\n",
    ).start()
    url = f"mqtts://127.0.0.1:{broker.port}"
    return url, (
        f"[mqtt]\nurl = '{url}'\nusername = 'me'\npassword_env = 'THE_SECRET'\n"
        f"ca_file = '{name}.pem'\ncert_file = 'ours.pem'\nkey_file = 'ours.key'\n"
    )


def test_mosquitto_with_tls_and_a_password(rig, tmp_path, monkeypatch):
    url, table = tls_broker(rig, "broker")
    monkeypatch.setenv("THE_SECRET", SECRET)
    settings = rig.settings(UNPLUGGED, more=table)
    daemon, watcher = rig.start("run", "-c", settings), rig.start("watch", url, "-c", settings)
    wrong = rig.start("watch", url, "-c", settings, env=os.environ | {"THE_SECRET": "s3cret2"})
    wait_for(lambda: "sensor_lost" in watcher.log and "Not authorized" in wrong.log)
    assert "sensor_lost" not in wrong.log
    assert eupnea("ack", url, "--bed", "bed-1", "-c", settings).returncode == 0
    wait_for(lambda: "acknowledged" in watcher.log)
    assert daemon.stop() == 0
    assert "s3cret" not in daemon.log + watcher.log + wrong.log
    stored = [path for path in (tmp_path / "nights").rglob("*") if path.is_file()]
    assert b"s3cret" not in b"".join(path.read_bytes() for path in stored)


@pytest.mark.parametrize(
    ("address", "trusted", "cause"),
    [("127.0.0.1", "ours", "self.signed certificate"), ("127.0.0.2", "broker", "mismatch")],
)
def test_a_broker_with_the_wrong_certificate_is_refused(
    rig, load, monkeypatch, address, trusted, cause
):
    monkeypatch.setenv("THE_SECRET", SECRET)
    table = tls_broker(rig, "broker", address)[1].replace("broker.pem", f"{trusted}.pem")

    async def connect():
        async with mqtt_client(load(table).mqtt):
            pass

    with pytest.raises(aiomqtt.MqttError, match=cause):
        asyncio.run(connect())
