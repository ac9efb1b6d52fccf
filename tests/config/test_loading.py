from pathlib import Path

import pytest

from eupnea.config import load_settings
from eupnea.errors import ConfigError

BED = """
[[beds]]
name = "bed-1"
profile = "adult"

[[beds.devices]]
driver = "lines"            # one line of numbers a sample
port = "/dev/serial/by-id/usb-example"
baud = 115200
rate_hz = 250
channels = ["flow"]
"""
EXAMPLE = f"""{BED}
[[beds.devices]]
driver = "replay"
path = "night.edf"
speed = 1.0

[zmq]
publish = "tcp://127.0.0.1:5556"

[mqtt]                      # left out: no MQTT
url = "mqtt://127.0.0.1:1883"

[web]
listen = "127.0.0.1:8750"

[storage]
dir = "nights"
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "eupnea.toml"


def load(path, text):
    path.write_text(text, encoding="utf-8")
    return load_settings(path)


def refusal(path, text):
    with pytest.raises(ConfigError, match=r"eupnea\.toml") as caught:
        load(path, text)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def test_the_whole_example_loads(path):
    settings = load(path, EXAMPLE)
    (bed,) = settings.beds
    assert (bed.name, bed.profile) == ("bed-1", "adult")
    assert [device.driver for device in bed.devices] == ["lines", "replay"]
    assert bed.devices[1].model_extra == {"path": "night.edf", "speed": 1.0}
    assert settings.zmq.publish == "tcp://127.0.0.1:5556"
    assert settings.mqtt.url == "mqtt://127.0.0.1:1883"
    assert settings.web.listen == "127.0.0.1:8750"
    assert settings.storage.dir == path.parent / "nights"


def test_only_beds_are_required(path):
    settings = load(path, BED)
    assert settings.mqtt is None
    assert settings.zmq.publish == "tcp://127.0.0.1:5556"


def test_an_absolute_path_stays_as_it_is(path):
    assert load(path, EXAMPLE.replace('"nights"', '"/srv/n"')).storage.dir == Path("/srv/n")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_as_windows_editors_save_them(path, encoding):
    path.write_text(BED.replace("bed-1", "Zoë"), encoding=encoding, newline="\r\n")
    assert load_settings(path).beds[0].name == "Zoë"


@pytest.mark.parametrize(
    ("right", "wrong", "place"),
    [
        ("beds", "bed", "the top level"),
        ("mqtt", "mqt", "the top level"),
        ("profile", "profil", "beds[0]"),
        ("name", "nmae", "beds[0]"),
        ("devices", "device", "beds[0]"),
        ("publish", "publsh", "zmq"),
        ("url", "uri", "mqtt"),
        ("dir", "dirs", "storage"),
    ],
)
def test_an_unknown_key_is_named_with_the_nearest(path, right, wrong, place):
    message = refusal(path, EXAMPLE.replace(right, wrong))
    assert f"unknown key {wrong!r} in {place}: did you mean {right!r}?" in message


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.encode("utf-16-le"),
        lambda text: f"# Zoë\n{text}".encode("cp1252"),
        lambda text: f"```toml\n{text}```".replace(" =", "\xa0=").encode(),
        lambda text: text.replace("beds", "Beds").replace("url", "URL").encode(),
        lambda text: text.replace("adult", "Adult").replace("flow", "FLOW").encode(),
        lambda text: text.replace('= "', "= \u201c").replace('"\n', "\u201d\n").encode(),
        lambda text: text.replace("2.5", "2,5").replace("true", "True").encode(),
        lambda text: text.replace("2.5", '"2,5"').replace("= 250", '= "250"').encode(),
    ],
)
def test_other_ways_to_type_and_save_it_give_the_same(path, saved):
    text = f"{EXAMPLE}max_gb = 2.5\nrecord = true\n"
    clean = load(path, text)
    path.write_bytes(saved(text))
    assert load_settings(path) == clean


def test_a_boards_inputs_keep_their_capitals(path):
    settings = load(path, f'{BED}Inputs = {{ a1 = "ECG", A2 = "thorax" }}')
    assert settings.beds[0].devices[0].model_extra["inputs"] == {"A1": "ecg", "A2": "thorax"}


def test_what_is_in_quotes_is_kept_and_what_is_ambiguous_is_refused(path):
    odd = "True # \u201cA\u201d, = 1,5"
    assert load(path, EXAMPLE.replace("nights", odd)).storage.dir.name == odd
    assert "not valid TOML" in refusal(path, f"{EXAMPLE}max_gb = 1,000")
    assert "'dir' is given twice" in refusal(path, f'{EXAMPLE}Dir = "other"')


def test_a_key_like_no_other_gets_the_list(path):
    assert "expected one of version, beds, zmq" in refusal(path, "xyzzy = 1\n" + BED)


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ('"bed-1"', "1", "beds[0].name: input should be a valid string"),
        ('"bed-1"', '"ward/#"', "beds[0].name: use 1 to 64 letters"),
        ('"bed-1"', '".."', "beds[0].name: it cannot start"),
        ('"adult"', '"baby"', "beds[0].profile: input should be 'adult', 'child' or 'infant'"),
        ("[[beds]]", "[beds]", "beds: "),
        ("[zmq]", "[[zmq]]", "zmq: "),
        ('"tcp://127.0.0.1:5556"', "5556", "zmq.publish: "),
        ("mqtt://", "http://", "mqtt.url: it must look like mqtt://"),
        (":1883", ":port", "mqtt.url: "),
        ('"nights"', "true", "storage.dir: "),
        ('driver = "replay"', "", "'driver' is missing from beds[0].devices[1]"),
        ("[zmq]", BED.replace("bed-1", "BED-1") + "[zmq]", "two beds are named 'bed-1'"),
        ('"adult"', "adult", "not valid TOML: Invalid value (at line 4"),
        (EXAMPLE, "", "'beds' is missing"),
    ],
    ids=lambda text: text[:20].strip(),
)
def test_a_wrong_value_is_named_by_its_place(path, right, wrong, cause):
    assert cause in refusal(path, EXAMPLE.replace(right, wrong))


def test_a_password_stays_out_of_messages(path):
    assert "secret" not in refusal(path, EXAMPLE.replace("mqtt://", "http://me:secret@"))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "No such file"),
        (lambda path: path.mkdir(), "Is a directory"),
        (lambda path: path.write_bytes(b"name = 'Zo\xeb'"), "not UTF-8"),
    ],
)
def test_an_unreadable_file_is_named_with_the_cause(path, make, cause):
    make(path)
    with pytest.raises(ConfigError, match=rf"eupnea\.toml.*{cause}"):
        load_settings(path)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BED.replace("driver", "drivr"), "'drivr'"),
        (BED.replace("[[beds]]", "[beds]"), "[[beds]]"),
        (BED + '[storage]\ndir = "~no-such-user/nights"', "no home folder"),
        (BED + '[storage]\ndir = ""', "storage.dir"),
        (BED + '[zmq]\npublish = "5556"', "tcp://"),
        (BED + '[web]\nlisten = "everywhere"', "web.listen"),
    ],
)
def test_a_slip_is_named(path, text, words):
    assert words in refusal(path, text)


def test_a_refusal_quotes_no_password(path):
    assert "sesame" not in refusal(path, BED + '[mqtt]\nurl = "mqtt://me:sesame/x@host"')


def test_a_relative_ipc_path_starts_from_the_files_folder(tmp_path):
    path = tmp_path / "eupnea.toml"
    path.write_text(f'{BED}[zmq]\npublish = "ipc://pub"\ncontrol = "ipc:///run/control"')
    zmq = load_settings(path).zmq
    assert (zmq.publish, zmq.control) == (f"ipc://{tmp_path}/pub", "ipc:///run/control")
