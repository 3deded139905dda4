import re
import tomllib
from pathlib import Path

import pytest
from pydantic import BaseModel

from truckagent.config import Config, load_config
from truckagent.errors import InputError
from truckagent.paths import find_socket

MANUAL = Path(__file__).parents[1] / "docs" / "reference" / "configuration.md"
OWN_FRAME = '[actuation.pedal]\ndbc="a"\nmessage="m"\npedal_signal="p"\nenable_signal="e"\n'


def written(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "agent.toml"
    path.write_text(text, encoding=encoding)
    return path


def test_an_empty_file_only_listens(tmp_path):
    config = load_config(written(tmp_path, ""))
    assert (config.actuation.mode, config.publish.enabled, config.trigger.pgn) == (
        "off",
        False,
        None,
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_paths_start_at_the_files_folder_however_it_was_saved(tmp_path, encoding):
    path = written(tmp_path, '[service]\r\nsocket = "kör/a.sock"\r\n', encoding)
    assert load_config(path).service.socket == find_socket(path) == tmp_path / "kör/a.sock"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[publish]\nenable = true", "publish.enable: unknown key; did you mean publish.enabled"),
        ("[j1939]\naddress = 254", "j1939.address: expected less than or equal to 253, got 254"),
        ("[actuation]\nmode = true", "actuation.mode: expected 'off', 'guide', 'advise', 'pedal'"),
        ("[publish]\nenabled = true\npgn = 0xFF10", "publish.pgn must differ"),
        ("[can]\nbitrate = 250000", "can: bitrate: unknown key; did you mean can.options"),
        ("format_version = 1\n[engine]", "expected a configuration, found a calibration"),
        ("[trigger]\npgn = 0xFF30", "trigger: expected both pgn and source"),
        ("[trigger]\npgn = 0xEF80\nsource = 1", "trigger.pgn: expected a PGN without"),
        ("[trigger]\npgn = 0xFF30\nsource = 1\nstart_bit = 63", "trigger: start_bit and"),
        ("[trigger]\npgn = 0xFF30\nsource = 1\nactive_value = 4", "trigger: .* fit in 2 bits"),
        ("[trigger]\npgn = 0xFF30\nsource = 1\nactive_value = 0", "trigger: .* must differ"),
        ('[actuation.pedal]\nmessage = "m"', "actuation.pedal: message .* dbc is required"),
        ('[actuation.pedal]\ndbc = "a"', "actuation.pedal: message is required"),
        (OWN_FRAME, "actuation.pedal.lever_signal is required"),
        (OWN_FRAME + "enable_value = 0", "actuation.pedal: enable_value and release_value"),
        ("[experiment]\nspeed_max_mps = nan", "experiment.speed_max_mps: expected a finite"),
    ],
)
def test_a_mistake_names_the_file_and_the_key(tmp_path, text, message):
    with pytest.raises(InputError, match=f"agent.toml: {message}"):
        load_config(written(tmp_path, text))


@pytest.mark.parametrize("rest", ["[vehicle]\nmass = 1", "[experiment\nspeed = = ", "socket = 3"])
def test_the_socket_is_found_in_a_file_that_has_gone_bad(tmp_path, rest):
    path = written(tmp_path, f"[service]\n# socket = 'old'\nsocket = 'a.sock'\n{rest}")
    assert find_socket(path) == tmp_path / "a.sock"


def test_the_socket_is_by_default_where_systemd_says(tmp_path, monkeypatch):
    monkeypatch.delenv("RUNTIME_DIRECTORY", raising=False)
    assert find_socket(written(tmp_path, "")) == Path("/run/truckagent/control.sock")
    monkeypatch.setenv("RUNTIME_DIRECTORY", "/run/a:/run/b")
    assert find_socket(written(tmp_path, "")) == Path("/run/a/control.sock")


def keys_of(section, prefix=""):
    for name, value in section:
        if isinstance(value, BaseModel):
            yield from keys_of(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def test_the_manual_has_every_key_with_its_default():
    documented, section = {}, None
    for line in MANUAL.read_text(encoding="utf-8").splitlines():
        if heading := re.match(r"#+ `\[([\w.]+)\]`", line):
            section = heading[1]
        elif row := re.match(r"\| `(\w+)` \| (?:`([^`]+)` \|)?", line):
            documented[f"{section}.{row[1]}"] = row[2] and tomllib.loads(f"v = {row[2]}")["v"]
    assert documented == dict(keys_of(Config()))


def test_the_manuals_examples_are_valid(tmp_path):
    examples = re.findall(r"```toml\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.S)
    assert examples
    for example in examples:
        assert load_config(written(tmp_path, example)) != Config()
