"""A Django site under the manual's router. A user writes and reads back, and so does a job.

Its arguments are the ports of the primary and of the pool, and the password. It prints what the reads got.
"""
import json, random, sys, time

import django
from django.conf import settings


def database(port):
    return {"ENGINE": "django.db.backends.postgresql", "NAME": "postgres", "USER": "postgres", "PASSWORD": sys.argv[3], "HOST": "127.0.0.1", "PORT": port}


settings.configure(
    SECRET_KEY="test", ALLOWED_HOSTS=["*"], ROOT_URLCONF=__name__, DATABASES={"default": database(sys.argv[1]), "replica": database(sys.argv[2])},
    DATABASE_ROUTERS=["freshd_router.Router"], MIDDLEWARE=["freshd_router.middleware"],
)
django.setup()

import freshd_router
from django.db import models
from django.http import JsonResponse
from django.test import Client
from django.urls import path


class Note(models.Model):
    value = models.BigIntegerField(primary_key=True)

    class Meta:
        app_label, db_table = "site", "app"


def newest():
    note = Note.objects.get()
    return {"value": note.value, "from": note._state.db}


def view(request):
    if request.method == "POST":
        Note.objects.update(value=request.POST["value"])
    return JsonResponse(newest())


urlpatterns = [path("", view)]
user, stranger = Client(), Client()
seen = {"old": 0, "default": 0, "replica": 0, "old_for_a_stranger": 0}
for value in range(1, 31):
    user.post("/", {"value": value})
    written = time.time()
    seen["old_for_a_stranger"] += stranger.get("/").json()["value"] < value
    for _ in range(4):
        with freshd_router.reading_after(written):
            in_a_job = newest()
        for read in (in_a_job, user.get("/").json()):
            seen["old"] += read["value"] < value
            seen[read["from"]] += 1
        time.sleep(random.uniform(0, 0.2))
print(json.dumps(seen))
