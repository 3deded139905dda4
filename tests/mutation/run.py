"""Requires full branch coverage of the safety code, and that its tests notice every small change.

Each module is judged by its own quick tests, which use no fixtures. A mutant exists only in the
memory of a forked process: no file is altered.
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
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

from mutants import mutants

ROOT = Path(__file__).resolve().parents[2]
SURVIVORS = Path(__file__).with_name("survivors.toml")
SOURCES = {
    path.stem: path
    for path in [
        *sorted((ROOT / "truckagent" / "safety").glob("[!_]*.py")),
        ROOT / "truckagent" / "vehicle" / "warning_signals.py",
    ]
}
ENDLESS_S = 3  # of CPU time; a module's tests take a fraction of a second
PASSED, BROKEN = 0, 255  # any other exit status is the number of the test that failed


def tests_of(module: str) -> Path:
    return ROOT / "tests" / SOURCES[module].parent.name / f"test_{module}.py"


def is_covered(modules: list[str]) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        files = ",".join(str(SOURCES[module]) for module in modules)
        options = [f"--data-file={folder}/data", f"--include={files}"]
        steps = (
            ["run", *options, "--branch", "-m", "pytest", "-q", *map(tests_of, modules)],
            ["report", *options, "--show-missing", "--precision=2", "--fail-under=100"],
        )
        return not any(subprocess.call([sys.executable, "-m", "coverage", *step]) for step in steps)


def cases(test: Callable) -> Iterator[dict]:
    """The arguments that pytest would give it."""
    axes = []
    for mark in getattr(test, "pytestmark", []):
        names, rows = mark.args
        axes.append(
            [
                {names: row} if isinstance(names, str) else dict(zip(names, row, strict=True))
                for row in rows
            ]
        )
    for parts in product(*axes):
        yield {name: value for part in parts for name, value in part.items()}


def first_failure(module: str, code: types.CodeType, tests: types.CodeType, first: int) -> int:
    """In this process, with `code` in the module's place. Starting pytest would take longer."""
    name = f"truckagent.{SOURCES[module].parent.name}.{module}"
    if module == "signals":  # its tests also reach it through the start conditions
        del sys.modules["truckagent.safety.conditions"]
    sys.modules[name] = stand_in = types.ModuleType(name)
    exec(code, vars(stand_in))
    exec(tests, found := {"__name__": "tests", "__file__": str(tests_of(module))})
    numbered = enumerate((test for name, test in found.items() if name.startswith("test_")), 1)
    for number, test in sorted(numbered, key=lambda pair: pair[0] != first):
        try:
            for arguments in cases(test):
                test(**arguments)
        except BaseException:  # pytest's own failures are no Exception
            return number
    return PASSED


def forked(work: Callable[[], int]) -> int:
    if child := os.fork():
        status = os.waitpid(child, 0)[1]
        if not os.WIFSIGNALED(status):
            return os.WEXITSTATUS(status)
        if os.WTERMSIG(status) != signal.SIGVTALRM:
            raise RuntimeError("a test process was killed, so the result is unknown")
        return BROKEN  # it loops for ever
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, ENDLESS_S)
        os._exit(work())
    finally:
        os._exit(BROKEN)


def problems_in(module: str) -> list[str]:
    source, states = (SOURCES[one].read_text(encoding="utf-8") for one in (module, "states"))
    tests = compile(tests_of(module).read_text(encoding="utf-8"), str(tests_of(module)), "exec")
    importlib.import_module(f"tests.{SOURCES[module].parent.name}.test_{module}")  # its imports
    gc.freeze()  # or each child's collector would copy all of it
    if forked(partial(first_failure, module, compile(source, module, "exec"), tests, 0)) != PASSED:
        return [f"{module}: the tests fail without any mutation"]
    changed, survivors, killer = mutants(source, states), [], 0
    for mutant in changed:
        # Neighbouring mutants mostly fail the same test, so that one goes first.
        status = forked(lambda: first_failure(module, mutant.compiled(), tests, killer))  # noqa: B023
        if status == PASSED:
            survivors.append(mutant.name)
        elif status != BROKEN:
            killer = status
    listed = tomllib.loads(SURVIVORS.read_text(encoding="utf-8")).get(module, [])
    explained = {name for group in listed if group["why"].strip() for name in group["changes"]}
    problems = [
        *(f"{module}: unexplained: {name}" for name in survivors if name not in explained),
        *(f"{module}: listed, but no survivor: {name}" for name in explained - set(survivors)),
    ]
    summary = f"{module}: {len(changed)} mutants, {len(survivors)} survived"
    print(summary, *problems, sep="\n", flush=True)
    return problems


def main(modules: list[str]) -> int:
    if unknown := set(modules) - SOURCES.keys():
        sys.exit(f"expected some of {', '.join(SOURCES)}, got {', '.join(unknown)}")
    os.chdir(ROOT)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    sys.path.insert(0, str(ROOT))
    covered = is_covered(modules)
    largest_first = sorted(modules, key=lambda module: -SOURCES[module].stat().st_size)
    with ProcessPoolExecutor(int(os.environ.get("JOBS", "0")) or None) as pool:
        problems = [line for lines in pool.map(problems_in, largest_first) for line in lines]
    print(f"{len(problems)} to explain or to catch." if problems else "No unexplained survivor.")
    return int(bool(problems) or not covered)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(SOURCES)))
