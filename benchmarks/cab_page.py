"""The cab's page: how soon a cue is on it, and what open pages cost the daemon. About four minutes.

The daemon, `web` and the simulated truck are processes of their own, on loopback.

A cue's delay runs from the tick that chose it until Chromium has drawn a frame with it.
The other nineteen pages speak the page's protocol without a browser, as a phone's work is not the
truck's. Lateness is that of daemon_load.py, in runs that take turns with no page and with twenty.
"""

import argparse
import asyncio
import contextlib
import itertools
import json
import random
import re
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

PAGES = 20
TURN_S = 2.0
LIMITS = {
    "cue delay p99, ms": 100,
    "cues never shown": 0,
    "lateness ratio, p50": 1.2,
    "lateness ratio, p99": 1.5,
}
# A task that is queued from a frame's callback runs when that frame has been drawn.
STOPWATCH = """() => {
  window.shown = {};
  const text = document.getElementById("cue-text");
  new MutationObserver(() => {
    const name = text.textContent;
    requestAnimationFrame(() => setTimeout(() => { shown[name] ??= Date.now() / 1000; }));
  }).observe(text, { childList: true });
}"""


def cueing_daemon(config: str) -> None:
    """`truckagent run`, with a new cue about four times a second. Prints when each came."""
    from truckagent import cli
    from truckagent.cli._daemon import import_can_without_mf4

    import_can_without_mf4()
    from truckagent.guidance.prompter import Prompter

    chosen_s, chance = [], random.Random(0)
    step, cue, due_s = Prompter.step, Prompter.cue, 0.0

    def noting_step(prompter, now_s):
        nonlocal due_s
        if now_s >= due_s:
            due_s = now_s + chance.uniform(0.2, 0.3)
            chosen_s.append(time.time())
        return step(prompter, now_s)

    def numbered_cue(prompter):
        action = ("accelerate", "lift", "retard")[len(chosen_s) % 3]
        return cue(prompter) | {"action": action, "text": str(len(chosen_s))}

    Prompter.step, Prompter.cue = noting_step, numbered_cue
    sys.argv = ["truckagent", "run", "--config", config]
    try:
        cli.main()
    finally:
        print(json.dumps(chosen_s))


@contextlib.asynccontextmanager
async def process(*arguments):
    child = await asyncio.create_subprocess_exec(
        sys.executable, *map(str, arguments), stdout=asyncio.subprocess.PIPE
    )
    try:
        yield child
    finally:
        with contextlib.suppress(ProcessLookupError):
            child.terminate()
        child.printed = (await child.communicate())[0]


@contextlib.asynccontextmanager
async def truck_and_page(mode: str, *daemon_command):
    """Gives the daemon's process and the page's address. Runs follow one another meanwhile."""
    import socket

    from tests.service.rig import write_config
    from truckagent.service.client import DaemonUnreachable, ask

    with socket.create_server(("127.0.0.1", 0)) as free:
        bus = {"host": "127.0.0.1", "port": free.getsockname()[1]}
    async with contextlib.AsyncExitStack() as held:
        folder = Path(held.enter_context(tempfile.TemporaryDirectory()))
        can = {"interface": "socketcand", "options": bus}
        config = write_config(folder, can=can, actuation={"mode": mode})
        _, daemon, web = [
            await held.enter_async_context(process(*command))
            for command in (
                ("-m", "truckagent", "simulate", "--serve", bus["port"]),
                (*daemon_command, config),
                ("-m", "truckagent", "web", "--config", config, "--port", 0),
            )
        ]
        begun = asyncio.Event()

        async def run_after_run():
            while True:
                with contextlib.suppress(DaemonUnreachable):
                    answer = await ask(folder / "control.sock", "start", fresh=True, forward=True)
                    if answer["accepted"]:
                        begun.set()
                await asyncio.sleep(0.5)

        held.callback(asyncio.create_task(run_after_run()).cancel)
        url = re.search(r"http\S+(?=/)", (await web.stdout.readline()).decode())[0]
        await asyncio.wait_for(begun.wait(), 120)
        yield daemon, url


@contextlib.asynccontextmanager
async def open_pages(url: str, count: int):
    import aiohttp

    async def watch(link):
        while True:
            await link.send_json({"stamp": 0})
            await link.receive_str()

    async with aiohttp.ClientSession() as client:
        links = [await client.ws_connect(f"{url}/api/live", origin=url) for _ in range(count)]
        pages = [asyncio.create_task(watch(link)) for link in links]
        yield
        if not all([page.cancel() for page in pages]):  # noqa: C419
            raise RuntimeError("a page was dropped")


async def cue_delays(duration_s: float) -> dict[str, float]:
    import numpy as np

    from tests.web.phone import phone

    async with (
        phone() as page,
        truck_and_page("guide", __file__, "--daemon") as (daemon, url),
        open_pages(url, PAGES - 1),
    ):
        await page.goto(url)
        await page.click("#sound")
        await page.evaluate(STOPWATCH)
        await asyncio.sleep(2)
        from_s = time.time()
        await asyncio.sleep(duration_s + 1)
        shown_s = await page.evaluate("shown")
    chosen_s = json.loads(daemon.printed)
    delays_s = [
        shown_s.get(str(number), np.inf) - time_s
        for number, (time_s, next_s) in enumerate(itertools.pairwise(chosen_s), 1)
        if from_s < time_s < from_s + duration_s and next_s - time_s < 0.35  # else its run ended
    ]
    p50, p99, worst = 1000 * np.percentile(delays_s, (50, 99, 100), method="higher")
    return {
        "cues": len(delays_s),
        "cues never shown": delays_s.count(np.inf),
        "cue delay p50, ms": p50,
        "cue delay p99, ms": p99,
        "cue delay at worst, ms": worst,
    }


async def lateness(duration_s: float) -> dict[str, float]:
    import numpy as np

    turns = {0: [], PAGES: []}
    measured = ROOT / "benchmarks" / "daemon_load.py", "--daemon"
    async with truck_and_page("pedal", *measured) as (daemon, url):
        for _ in range(round(duration_s / TURN_S / 2)):
            for count in random.sample(list(turns), 2):  # out of step with the runs
                async with open_pages(url, count):
                    await asyncio.sleep(0.2)
                    began_s = time.monotonic()
                    await asyncio.sleep(TURN_S)
                    turns[count].append((began_s, time.monotonic()))
    commands, figures = json.loads(daemon.printed), {}
    for count, spans in turns.items():
        lates_s = [late for sent, late in commands if any(a < sent < b for a, b in spans)]
        figures[f"commands, {count} pages"] = len(lates_s)
        for rank in (50, 99):
            figures[f"lateness p{rank}, {count} pages, ms"] = 1000 * np.percentile(lates_s, rank)
    for rank in (50, 99):
        without, with_pages = (figures[f"lateness p{rank}, {n} pages, ms"] for n in turns)
        figures[f"lateness ratio, p{rank}"] = with_pages / without
    return figures


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=100.0, help="for each; default 100")
    parser.add_argument("--daemon", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.daemon:
        cueing_daemon(options.daemon)
        return 0
    from tests.web.phone import CHROMIUM

    if CHROMIUM is None:
        sys.exit("chromium is not on PATH")
    missed = False
    for measure in (cue_delays, lateness):
        for name, value in asyncio.run(measure(options.seconds)).items():
            limit = f"  (limit {LIMITS[name]})" if name in LIMITS else ""
            print(f"{name:<32}{value:10.2f}{limit}", flush=True)
            missed |= bool(value > LIMITS.get(name, value))
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
