"""The certificates and the password with which the broker and the truck trust each other."""

import logging
import ssl
from typing import NamedTuple

from pydantic import Field

from truckagent.config import Mqtt
from truckagent.errors import InputError
from truckagent.files.tomlfile import Section, read_toml, validate

log = logging.getLogger(__name__)


class Credentials(Section):
    username: str = Field(min_length=1)
    password: str | None = None


class Login(NamedTuple):
    tls: ssl.SSLContext | None
    credentials: tuple[str, str | None] | None


def login_of(keys: Mqtt) -> Login:
    """Raises InputError."""
    return Login(_tls(keys) if keys.tls else None, _credentials(keys) if keys.credentials else None)


def _tls(keys: Mqtt) -> ssl.SSLContext:
    path = keys.ca_file
    try:
        context = ssl.create_default_context(cafile=path)
        if path := keys.cert_file:
            context.load_cert_chain(path, keys.key_file, password="")
    except OSError as error:
        cause = (
            error.strerror if not isinstance(error, ssl.SSLError) else "expected PEM, unencrypted"
        )
        raise InputError(f"{path}: cannot use it for TLS: {cause}") from error
    return context


def _credentials(keys: Mqtt) -> tuple[str, str | None]:
    assert keys.credentials
    content = read_toml(keys.credentials)
    if not isinstance(content.get("password", ""), str):  # the usual message would show it
        raise InputError(f"{keys.credentials}: password: expected text in quotes")
    credentials = validate(Credentials, content, keys.credentials)
    if credentials.password and not keys.tls:
        log.warning("mqtt.tls is off, so the password crosses the network in the clear")
    return credentials.username, credentials.password
