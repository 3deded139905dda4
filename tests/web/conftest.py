import pytest
import pytest_asyncio

from tests.web.phone import CHROMIUM, Driver, chromium, phone
from tests.web.standin import standing_in
from truckagent.web import feed


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    if CHROMIUM is None:
        pytest.skip("chromium is not on PATH")
    async with chromium() as launched:
        yield launched


@pytest_asyncio.fixture(loop_scope="module")
async def driver(browser, tmp_path, monkeypatch):
    """At the open page, in front of a stand-in daemon."""
    monkeypatch.setattr(feed, "PERIOD_S", feed.GUIDING_PERIOD_S)
    async with standing_in(tmp_path) as daemon, phone(browser) as page:
        await (opened := Driver(page, daemon)).open(daemon.url)
        yield opened
