"""All that release 83f77fa offered is still there. Additions pass; removals fail.

offered.json was taken from that release. Add to it, but never regenerate it or take from it.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re
import shutil
import subprocess
import sys
import time
import typing
from pathlib import Path
from unittest import mock

import pytest

from truckagent.cli import main
from truckagent.config import Config
from truckagent.safety.states import Reason, State

HERE = Path(__file__).parent
OFFERED = json.loads((HERE / "offered.json").read_text(encoding="utf-8"))
RUN, CALIBRATION = HERE / "1" / "run.log.gz", HERE / "1" / "truck.toml"


def missing(offered, present):
    return [item for item in offered if item not in present]


def parameters(function):
    """The names that can be given by position, in order; by keyword; and that must be given."""
    every = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    named = [p for p in every if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return {
        "positional": [p.name for p in named if p.kind != p.KEYWORD_ONLY],
        "keyword": [p.name for p in named if p.kind != p.POSITIONAL_ONLY],
        "required": [p.name for p in named if p.default is p.empty],
    }


def fields(cls):
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls)]
    return list(getattr(cls, "_fields", ()))


def find(path):
    """The object at "module:Name" or "module:Name.member"."""
    module, _, names = path.partition(":")
    found = importlib.import_module(module)
    for name in names.split("."):
        found = getattr(found, name)
    return found


def printed_by(*arguments):
    out = io.StringIO()
    with (
        mock.patch("sys.argv", ["truckagent", *map(str, arguments)]),
        mock.patch.dict("os.environ"),
        contextlib.redirect_stdout(out),
        contextlib.suppress(SystemExit),
    ):
        main()
    return out.getvalue()


def flags(command):
    """From the first column of the help, since a description may name a flag that is gone."""
    text = printed_by(*command.split()[1:], "--help")
    columns = re.findall(r"^  (-\S+(?: \S+)*)", text, re.MULTILINE)
    return re.findall(r"(?<![\w-])--?[a-z][\w-]*", " ".join(columns))


def settings(section, prefix=""):
    """Each key, and "key=choice" for each of its choices."""
    for name, field in section.model_fields.items():
        if hasattr(field.annotation, "model_fields"):
            yield from settings(field.annotation, f"{prefix}{name}.")
            continue
        yield prefix + name
        if typing.get_origin(field.annotation) is typing.Literal:
            yield from (f"{prefix}{name}={one}" for one in typing.get_args(field.annotation))


def keys(value, prefix=""):
    """Every key at any depth, as "outer.inner"."""
    if isinstance(value, list):
        return {key for item in value for key in keys(item, prefix)}
    if isinstance(value, dict):
        inner = (keys(item, f"{prefix}{name}.") for name, item in value.items())
        return {prefix + name for name in value}.union(*inner)
    return set()


def answer(*arguments):
    return json.loads(printed_by(*arguments, "--json"))


def inspection(folder):
    weights = folder / "weights.log"  # a combination's weight and an axle's
    weights.write_text(
        "(1.00) can0 18FE700B#FFFF460FFFFFFFFF\n(1.01) can0 18FEEA0B#0F1027FFFFFFFFFF\n"
    )
    table = folder / "table.csv"
    table.write_text("time_s,force_n,accel_mps2\n0.00,12040,0.40\n0.01,12110,0.41\n")
    return [answer("inspect", path) for path in (RUN, weights, table)]


def calibration(folder):
    drives = []
    for mass_kg in (15_000, 38_000):
        log = folder / f"{mass_kg}.log"
        printed_by("simulate", "--log", log, "--mass-kg", mass_kg, "--duration-s", 60)
        drives += ["--log", log, mass_kg]
    return answer("calibrate", *drives, "--output", folder / "truck.toml")


def status(folder):
    shutil.copy(CALIBRATION, folder)
    config = folder / "agent.toml"
    config.write_text(
        'can = { interface = "virtual", channel = "offered" }\n'
        'service = { socket = "s", state_dir = "state" }\n'
        'vehicle = { calibration = "truck.toml" }\n'
        'actuation = { mode = "pedal" }\n'
    )
    daemon = subprocess.Popen([sys.executable, "-m", "truckagent", "run", "--config", config])
    try:
        while (said := answer("status", "--config", config))["state"] is None:
            assert daemon.poll() is None
            time.sleep(0.2)
        return said
    finally:
        daemon.terminate()
        daemon.wait()


def run_result(folder):
    demo = [sys.executable, "-m", "truckagent", "demo", "--json"]
    return json.loads(subprocess.run(demo, cwd=folder, stdout=subprocess.PIPE).stdout)


ANSWERS = {
    "estimate": lambda _: answer("estimate", RUN, "--calibration", CALIBRATION),
    "inspect": inspection,
    "design": lambda _: answer("design", "--excitation", 100),
    "design refused": lambda _: answer("design", "--max-time", 3),
    "calibrate": calibration,
    "status": status,
    "run": run_result,
}


@pytest.mark.parametrize("module", OFFERED["names"])
def test_public_names(module):
    assert missing(OFFERED["names"][module], importlib.import_module(module).__all__) == []
    for name in OFFERED["names"][module]:
        find(f"{module}:{name}")


@pytest.mark.parametrize("path", OFFERED["parameters"])
def test_old_calls_still_fit(path):
    old, new = OFFERED["parameters"][path], parameters(find(path))
    assert new["positional"][: len(old["positional"])] == old["positional"]
    assert missing(old["positional"] + old["keyword_only"], new["keyword"]) == []
    assert missing(new["required"], old["required"]) == []


@pytest.mark.parametrize("path", OFFERED["fields"])
def test_fields_keep_their_order(path):
    old = OFFERED["fields"][path]
    assert fields(find(path))[: len(old)] == old


@pytest.mark.parametrize("path", OFFERED["members"])
def test_methods_and_properties(path):
    assert missing(OFFERED["members"][path], dir(find(path))) == []


@pytest.mark.parametrize("command", OFFERED["flags"])
def test_commands_and_flags(command):
    assert missing(OFFERED["flags"][command], flags(command)) == []


def test_configuration_keys_and_choices():
    assert missing(OFFERED["configuration"], set(settings(Config))) == []


@pytest.mark.parametrize("name", OFFERED["json"])
def test_json_keys(name, tmp_path_factory):
    folder = tmp_path_factory.mktemp("offered")  # short enough for a socket's path
    assert missing(OFFERED["json"][name], keys(ANSWERS[name](folder))) == []


def test_states_and_end_reasons():
    assert missing(OFFERED["state"], [state.value for state in State]) == []
    assert missing(OFFERED["end_reason"], [reason.name.lower() for reason in Reason]) == []
