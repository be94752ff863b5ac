import math
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

from asgiref.sync import iscoroutinefunction, markcoroutinefunction
from django.conf import settings
from django.http import HttpRequest, HttpResponse

from freshd.django._settings import PRIMARY
from freshd.django._site import site
from freshd.django._terms import Terms, Visit, current

# It holds the time of the user's last write. A forged one harms only its own reads, so it is not signed.
COOKIE = "freshd_wrote"
SAFE_METHODS = ("GET", "HEAD", "OPTIONS")


class Middleware:
    """Carries the time of each user's last write in a cookie. Put it first in MIDDLEWARE, so that it sees every write."""

    sync_capable = True
    async_capable = True

    def __init__(self, get_response: Callable[[HttpRequest], HttpResponse]) -> None:
        site()  # a wrong setting stops the server from starting
        self.get_response = get_response
        self._is_async = bool(iscoroutinefunction(get_response))
        if self._is_async:
            markcoroutinefunction(self)

    def __call__(self, request: HttpRequest) -> HttpResponse | Awaitable[HttpResponse]:
        if self._is_async:
            return self._call_async(request)
        with _visiting(request) as visit:
            return _remember(visit, self.get_response(request))

    async def _call_async(self, request: HttpRequest) -> HttpResponse:
        with _visiting(request) as visit:
            return _remember(visit, await self.get_response(request))

    def process_view(self, request: HttpRequest, view: object, *_: object) -> None:
        """Under ATOMIC_REQUESTS every view is in a transaction. Only one of its own keeps its reads on the primary."""
        atomic = settings.DATABASES[PRIMARY].get("ATOMIC_REQUESTS")
        exempt = PRIMARY in getattr(view, "_non_atomic_requests", ())
        if (terms := current.get()) and atomic and not exempt:
            terms.visit.request_blocks = 1


@contextmanager
def _visiting(request: HttpRequest) -> Iterator[Visit]:
    written = _last_write(request)
    # Raw SQL goes past the router, so any request that may write is taken to. A damaged cookie is replaced the same way.
    visit = Visit(wrote=request.method not in SAFE_METHODS or math.isnan(written))
    token = current.set(Terms(after=written, visit=visit))
    try:
        yield visit
    finally:
        current.reset(token)


def _last_write(request: HttpRequest) -> float:
    try:
        return float(request.COOKIES.get(COOKIE, -math.inf))
    except ValueError:
        return math.nan


def _remember(visit: Visit, response: HttpResponse) -> HttpResponse:
    if visit.wrote:  # any commit has returned by now
        response.set_cookie(
            COOKIE,
            repr(time.time()),
            domain=settings.SESSION_COOKIE_DOMAIN,
            secure=settings.SESSION_COOKIE_SECURE,
            httponly=True,
            samesite=settings.SESSION_COOKIE_SAMESITE,
        )
    return response
