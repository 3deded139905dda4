import os
import signal
import sys

import pytest
from hypothesis import HealthCheck, settings

from truckagent.cli import main

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A background job ignores Ctrl-C, and so would every command that these tests send it to.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Runs a command in `tmp_path`. Gives the exit status, standard output and standard error."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["truckagent", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def real_logs(request):
    folder = os.environ.get("TRUCKAGENT_REAL_LOGS")
    if not folder:
        pytest.skip("TRUCKAGENT_REAL_LOGS does not name a folder of real recordings")
    return request.config.invocation_params.dir / folder  # a test may have changed folder
