"""A Django site on real servers, which docs/django_test.go starts. A user writes and reads back, and so does a job.

Its arguments are the manual's settings, and a JSON object with the ports by alias, the password, and more for FRESHD.
It prints what the reads got.
"""

import json
import random
import sys
import time
from collections import Counter
from types import SimpleNamespace

import django
from django.conf import settings
from django.core.management import call_command
from django.db import models
from django.http import HttpRequest, JsonResponse
from django.test import Client
from django.urls import path

from freshd.django import reading

given = SimpleNamespace(**json.loads(sys.argv[2]))
manual = {"INSTALLED_APPS": [], "MIDDLEWARE": []}
exec(sys.argv[1], {}, manual)
manual["FRESHD"].update(given.freshd)
login = {"ENGINE": "django.db.backends.postgresql", "NAME": "postgres", "USER": "postgres", "PASSWORD": given.password}
databases = {
    alias: {
        **login,
        "HOST": "127.0.0.1",
        "PORT": port,
        "ATOMIC_REQUESTS": alias == "default",
        "DISABLE_SERVER_SIDE_CURSORS": True,
    }
    for alias, port in given.ports.items()
}
settings.configure(SECRET_KEY="test", ALLOWED_HOSTS=["*"], ROOT_URLCONF=__name__, DATABASES=databases, **manual)
django.setup()


class Note(models.Model):
    value = models.BigIntegerField(primary_key=True)

    class Meta:
        app_label = "site"
        db_table = "app"


def newest() -> dict[str, object]:
    note = next(Note.objects.iterator())
    return {"value": note.value, "from": "default" if note._state.db == "default" else "replica"}


def view(request: HttpRequest) -> JsonResponse:
    if request.method == "POST":
        Note.objects.update(value=request.POST["value"])
    return JsonResponse(newest())


urlpatterns = [path("", view)]
call_command("check", fail_level="WARNING", stdout=sys.stderr)
user, stranger, seen = Client(), Client(), Counter()
value = newest()["value"]
deadline = time.monotonic() + 60
while min(seen["default"], seen["replica"]) < 20 or not seen["old_for_a_stranger"]:
    assert time.monotonic() < deadline, seen
    value += 1
    user.post("/", {"value": value})
    written = time.time()
    seen["old_for_a_stranger"] += stranger.get("/").json()["value"] < value
    for _ in range(4):
        with reading(after=written):
            in_a_job = newest()
        for read in (in_a_job, user.get("/").json()):
            seen["old"] += read["value"] < value
            seen[read["from"]] += 1
        time.sleep(random.uniform(0, 0.2))
print(json.dumps(seen))
