"""Django's system checks."""

from collections.abc import Iterator

from django.conf import settings
from django.core import checks
from django.core.exceptions import ImproperlyConfigured
from django.db import router

from freshd._daemon import FAILURES
from freshd.django._router import Router
from freshd.django._settings import Settings, read_settings

MIDDLEWARE = "freshd.django.Middleware"
ROUTER = "freshd.django.Router"


def check_settings(**_: object) -> list[checks.CheckMessage]:
    try:
        own = read_settings()
    except ImproperlyConfigured as error:
        return [checks.Error(str(error), id="freshd.E001")]
    return [*_check_wiring(), *_check_databases(own)]


def _check_wiring() -> Iterator[checks.CheckMessage]:
    if not any(isinstance(each, Router) for each in router.routers):
        yield checks.Error(f"DATABASE_ROUTERS lacks {ROUTER!r}.", id="freshd.E002")
    if MIDDLEWARE not in settings.MIDDLEWARE:
        yield checks.Warning(f"MIDDLEWARE lacks {MIDDLEWARE!r}, so requests read only the primary.", id="freshd.W001")
    elif settings.MIDDLEWARE[0] != MIDDLEWARE:
        yield checks.Warning(
            f"{MIDDLEWARE!r} is not first in MIDDLEWARE, so it misses the writes of those before it.", id="freshd.W002"
        )


def _check_databases(own: Settings) -> Iterator[checks.CheckMessage]:
    if not own.aliases:
        yield checks.Warning(
            "DATABASES has no replica.", hint="Give each an alias with the default's ENGINE and NAME.", id="freshd.W003"
        )
    for alias in own.aliases:
        database = settings.DATABASES[alias]
        if database.get("ATOMIC_REQUESTS"):
            yield checks.Warning(
                f'DATABASES["{alias}"] has ATOMIC_REQUESTS, so every request would fail with that one server.',
                hint="If it is a replica, set that on the default alone.",
                id="freshd.W007",
            )
        if own.balancer and "postg" in database["ENGINE"] and not database.get("DISABLE_SERVER_SIDE_CURSORS"):
            yield checks.Warning(
                f'DATABASES["{alias}"] lacks DISABLE_SERVER_SIDE_CURSORS, without which forms fail behind PgBouncer.',
                id="freshd.W004",
            )


def check_daemons(**_: object) -> list[checks.CheckMessage]:
    """It asks each daemon, so it runs only under check --deploy."""
    try:
        own = read_settings()
    except ImproperlyConfigured:  # check_settings says so
        return []
    messages = []
    replicas: set[str] = set()
    for daemon in own.daemons:
        try:
            replicas.update(s.name for s in next(daemon.tables()).servers if not s.primary)
        except FAILURES as error:
            messages.append(checks.Warning(f"The daemon {daemon.name} gives no table: {error}", id="freshd.W005"))
    for name in [] if own.balancer else sorted(replicas - own.replicas.keys()):
        messages.append(checks.Warning(f"No alias in DATABASES has the HOST and PORT of the replica {name!r}.", id="freshd.W006"))
    return messages
