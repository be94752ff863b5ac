from django.db import connections
from django.db.models import Model

from freshd.django._settings import PRIMARY
from freshd.django._site import site
from freshd.django._terms import current


class Router:
    """Put it last in DATABASE_ROUTERS, after any that sends some models to other databases."""

    def db_for_read(self, model: type[Model], **hints: Model) -> str | None:
        if not _is_ours(hints.get("instance")):
            return None
        terms = current.get()
        if terms is None:
            return PRIMARY
        if terms.visit.wrote or _atomic_blocks() > terms.visit.request_blocks:
            terms.visit.alias = PRIMARY
        return site().choose(terms)

    def db_for_write(self, model: type[Model], **hints: Model) -> str | None:
        if not _is_ours(hints.get("instance")):
            return None
        if terms := current.get():
            terms.visit.wrote = True
        return PRIMARY

    def allow_relation(self, first: Model, second: Model, **hints: object) -> bool | None:
        return True if _is_ours(first) and _is_ours(second) else None


def _is_ours(instance: Model | None) -> bool:
    return instance is None or instance._state.db in (None, PRIMARY) or instance._state.db in site().members()


def _atomic_blocks() -> int:
    primary = connections[PRIMARY]
    return int(primary.in_atomic_block) + len(primary.savepoint_ids)
