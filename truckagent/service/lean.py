"""Keeping libraries that the daemon's processes never use out of their memory."""

import contextlib
import importlib.util
import sys
from collections.abc import Iterator


@contextlib.contextmanager
def hiding(*names: str) -> Iterator[None]:
    """What is imported meanwhile finds these modules missing. Later imports find them."""
    hidden = [name for name in names if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]


def hiding_openssl() -> contextlib.AbstractContextManager[None]:
    """Saves 4 MB. asyncio does without it, and so does hashlib if Python has its own SHA-2."""
    has_own = any(map(importlib.util.find_spec, ("_sha256", "_sha2")))
    return hiding("ssl", "_hashlib") if has_own else hiding()
