"""Each view answers with the alias that a read would use."""

from asgiref.sync import sync_to_async
from django.db import models, router, transaction
from django.http import HttpRequest, HttpResponse
from django.urls import path

from freshd.django import reading


class Note(models.Model):
    class Meta:
        app_label = "site"


def alias() -> str:
    return router.db_for_read(Note)


def read(_: HttpRequest) -> HttpResponse:
    return HttpResponse(" ".join({alias() for _ in range(20)}))


def write(request: HttpRequest) -> HttpResponse:
    router.db_for_write(Note)
    return read(request)


@transaction.non_atomic_requests
async def write_async(request: HttpRequest) -> HttpResponse:
    return await sync_to_async(write)(request)


@transaction.non_atomic_requests
async def read_async(request: HttpRequest) -> HttpResponse:
    return read(request)


def exempt(request: HttpRequest) -> HttpResponse:
    with transaction.atomic():
        return read(request)


urlpatterns = [
    path("read", read),
    path("write", write),
    path("async/read", read_async),
    path("async/write", write_async),
    path("atomic", transaction.atomic(read)),
    path("exempt", transaction.non_atomic_requests(exempt)),
    path("bounded", reading(within=0)(read)),
]
