"""Prints when, and for how long, a bare 10 ms timer was held up."""

import time

before_s = time.monotonic()
while True:
    time.sleep(0.01)
    now_s = time.monotonic()
    if now_s - before_s > 0.02:
        print(time.time(), now_s - before_s, flush=True)
    before_s = now_s
