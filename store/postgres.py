"""A database on a PostgreSQL server. Its password goes to the driver and nowhere else."""

import re
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl, unquote

import sqlalchemy as sa

from grid.errors import InputError, missing_extra

_SCHEME = r"\s*postgres(?:ql)?(?:\+\w+)?:"
# A password may hold any character unescaped, so it runs up to the last @ before the options.
_URL = re.compile(
    _SCHEME + r"//(?:(?P<user>[^:/?]*)(?::(?P<password>(?:(?!\?\w+=).)*))?@)?"
    r"(?:\[(?P<address>[\w:.%]+)\]|(?P<host>[^:/?@]*))(?::(?P<port>\d{1,5}))?"
    r"(?:/(?P<dbname>[^?@]*))?(?:\?(?P<options>\w+=.*))?",
    re.I | re.S,
)
_SECRETS = ("password", "sslpassword")
_CONNECT_S = 10
_DEFAULT_LOCK_TIMEOUT = """SELECT set_config(name, %s, false) FROM pg_settings
    WHERE name = 'lock_timeout' AND source = 'default'"""


@dataclass(frozen=True)
class Server:
    """The connection parameters that a PostgreSQL URL gives."""

    parameters: dict[str, str] = field(repr=False)  # libpq's

    @classmethod
    def at(cls, target: str) -> "Server | None":
        """None if the target is not meant for PostgreSQL."""
        if not re.match(_SCHEME, target, re.I):
            return None
        if not (found := _URL.fullmatch(target)):
            raise InputError("it should be like postgresql://USER:PASSWORD@HOST:PORT/NAME", "--db")
        parts = {key: value for key, value in found.groupdict().items() if value}
        options = dict(parse_qsl(parts.pop("options", "").replace("+", "%2B")))
        named = {key.replace("address", "host"): unquote(value) for key, value in parts.items()}
        return cls(named | options)

    @property
    def label(self) -> str:
        given = self.parameters
        user = f"{given['user']}@" if "user" in given else ""
        port = f":{given['port']}" if "port" in given else ""
        return f"postgresql://{user}{given.get('host', '')}{port}/{given.get('dbname', '')}"

    def without_password(self, text: str) -> str:
        for secret in filter(None, map(self.parameters.get, _SECRETS)):
            text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", text)
        return text

    def open_engine(self, lock_wait_s: float) -> sa.Engine:
        """Our settings are defaults that yield to the user's, except for the encoding."""
        try:
            import psycopg  # noqa: F401
        except ImportError:
            raise InputError(missing_extra("PostgreSQL", "postgres")) from None

        def limit_lock_waits(connection: Any, _: object) -> None:
            # Not through libpq's `options`, which would replace PGOPTIONS and a service's.
            connection.execute(_DEFAULT_LOCK_TIMEOUT, [f"{1e3 * lock_wait_s:.0f}"])
            connection.commit()

        arguments = {
            "connect_timeout": _users_connect_timeout(self.parameters.get("service")) or _CONNECT_S,
            "fallback_application_name": "gridloop",
            **self.parameters,
            "client_encoding": "utf8",  # names may hold any character
        }
        engine = sa.create_engine(
            "postgresql+psycopg://", connect_args=arguments, pool_pre_ping=True
        )
        sa.event.listen(engine, "connect", limit_lock_waits)
        return engine


def _users_connect_timeout(service: str | None) -> str:
    """The connect_timeout of the service file or the environment, if either has one.

    psycopg enforces the timeout itself but reads no service file, so libpq is asked.
    """
    from psycopg import conninfo, pq

    # libpq gathers its settings, and then stops at this sslmode before it touches the network.
    attempt = pq.PGconn.connect_start(conninfo.make_conninfo(service=service, sslmode="-").encode())
    settings = {option.keyword: option.val for option in attempt.info}
    attempt.finish()
    return (settings.get(b"connect_timeout") or b"").decode(errors="replace")
