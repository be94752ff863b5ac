"""What the reads of one request or job must see."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


@dataclass
class Visit:
    """It is shared by all the threads and tasks of one request or job."""

    wrote: bool = False
    # The alias that it has been reading. It is None until its first read.
    alias: str | None = None
    # How many atomic blocks Django itself has put around the view.
    request_blocks: int = 0


@dataclass(frozen=True)
class Terms:
    after: float = -math.inf
    within: float = math.inf
    visit: Visit = field(default_factory=Visit)


current: ContextVar[Terms | None] = ContextVar("freshd", default=None)


@contextmanager
def reading(*, after: float | None = None, within: float | None = None) -> Iterator[None]:
    """Lets the reads inside use replicas. Outside this, and outside a request, they use the primary.

    They see every write up to `after`, which is a time.time() taken once a commit has returned, and every
    write older than `within` seconds. They also see their own. It is a decorator too, for a plain function.
    """
    outer = current.get() or Terms()
    token = current.set(
        Terms(
            after=outer.after if after is None else max(after, outer.after),
            within=outer.within if within is None else min(within, outer.within),
            visit=outer.visit,
        )
    )
    try:
        yield
    finally:
        current.reset(token)
