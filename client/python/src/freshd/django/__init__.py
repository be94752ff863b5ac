"""Sends each of Django's reads to a replica that has the user's last write, by freshd's weights.

    INSTALLED_APPS += ["freshd.django"]
    MIDDLEWARE.insert(0, "freshd.django.Middleware")
    DATABASE_ROUTERS = ["freshd.django.Router"]
    FRESHD = {"DAEMONS": ["freshd0:9479"], "SHARD": "orders"}

The database "default" is the primary. Each replica has an alias of its own in DATABASES.
"""

from freshd.django._middleware import Middleware
from freshd.django._router import Router
from freshd.django._terms import reading

__all__ = ["Middleware", "Router", "reading"]
