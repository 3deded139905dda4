import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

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
def real_logs():
    folder = os.environ.get("TRUCKAGENT_REAL_LOGS")
    if not folder:
        pytest.skip("TRUCKAGENT_REAL_LOGS does not name a folder of real recordings")
    return Path(folder)
