"""Requires full branch coverage of the safety code, and that its tests notice every small change.

A mutant exists only in the memory of a forked process: no file is altered.
Name modules to run only those: `python tests/mutation/run.py gate`.
"""

import gc
import importlib
import os
import signal
import subprocess
import sys
import tempfile
import tomllib
import types
from pathlib import Path

import pytest
from mutants import mutants

ROOT = Path(__file__).resolve().parents[2]
SURVIVORS = Path(__file__).with_name("survivors.toml")
TESTS = {"states": "test_states.py", "gate": "test_gate.py", "signals": "test_signals.py"}
TIMEOUT_S = 60


def source_of(module: str) -> str:
    return (ROOT / "truckagent" / "safety" / f"{module}.py").read_text(encoding="utf-8")


def is_covered(modules: list[str]) -> bool:
    files = ",".join(f"truckagent/safety/{module}.py" for module in modules)
    tests = [f"tests/safety/{TESTS[module]}" for module in modules]
    with tempfile.TemporaryDirectory() as folder:
        options = [f"--data-file={folder}/data", f"--include={files}"]
        steps = (
            ["run", *options, "--branch", "-m", "pytest", "-q", *tests],
            ["report", *options, "--show-missing", "--precision=2", "--fail-under=100"],
        )
        return not any(subprocess.call([sys.executable, "-m", "coverage", *step]) for step in steps)


def run_tests(module: str, source: str) -> int:
    """In this process, with `source` in the module's place."""
    name = f"truckagent.safety.{module}"
    sys.modules[name] = stand_in = types.ModuleType(name)
    exec(compile(source, f"<{module}>", "exec"), vars(stand_in))
    quick = ["-x", "--noconftest", "--assert=plain", "--tb=no", "-p", "no:cacheprovider"]
    return pytest.main([*quick, f"tests/safety/{TESTS[module]}"])


def passes(module: str, source: str) -> bool:
    if child := os.fork():
        status = os.waitpid(child, 0)[1]
        if os.WIFSIGNALED(status):
            sys.exit(f"{module}: a test process hung or was killed, so the result is unknown")
        return status == 0
    try:
        signal.alarm(TIMEOUT_S)
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        os._exit(run_tests(module, source))
    finally:
        os._exit(1)


def warm_up() -> None:
    """Load once what every child needs and no mutant changes."""
    os.environ |= {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "OPENBLAS_NUM_THREADS": "1"}
    sys.path.insert(0, str(ROOT))
    for name in ("truckagent.safety.signals", "truckagent.safety.gate", "truckagent.resources"):
        importlib.import_module(name)
    importlib.import_module("truckagent.j1939.catalog").catalog()
    gc.freeze()  # or each child's collector would copy all of it


def problems_in(module: str, explained: dict[str, str]) -> list[str]:
    source = source_of(module)
    if not passes(module, source):
        return [f"{module}: the tests fail without any mutation"]
    changed = mutants(source, source_of("states"))
    survivors = [name for name, mutant in changed.items() if passes(module, mutant)]
    print(f"{module}: {len(changed)} mutants, {len(survivors)} survived", flush=True)
    return [
        *(f"{module}: unexplained: {name}" for name in survivors if not explained.get(name)),
        *(f"{module}: listed, but no survivor: {name}" for name in explained.keys() - survivors),
    ]


def main(modules: list[str]) -> int:
    if unknown := set(modules) - TESTS.keys():
        sys.exit(f"expected some of {', '.join(TESTS)}, got {', '.join(unknown)}")
    os.chdir(ROOT)
    if not is_covered(modules):
        return 1
    warm_up()
    listed = tomllib.loads(SURVIVORS.read_text(encoding="utf-8"))
    problems = []
    for module in modules:
        explained = {one["change"]: one["why"].strip() for one in listed.get(module, [])}
        problems += problems_in(module, explained)
    print("\n".join(problems) or "No unexplained survivor.")
    return bool(problems)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(TESTS)))
