"""Listens to every daemon in the background, and keeps the best table in force."""

import logging
import os
import random
import threading
import time
from collections.abc import Sequence

from freshd._daemon import FAILURES, Daemon, RefusedError
from freshd._table import NEVER, Table, best

log = logging.getLogger("freshd")

# The pause after a failure doubles from the first to the longest, in seconds.
FIRST_PAUSE = 0.1
LONGEST_PAUSE = 2.0


class Follower:
    def __init__(self, daemons: Sequence[Daemon]) -> None:
        self._daemons = daemons
        self._latest = [Table()] * len(daemons)
        self._table = Table()
        self._horizon = NEVER
        self._closed = False
        self._forget_threads()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget_threads)

    def _forget_threads(self) -> None:
        """A fork copies no thread, and may copy a lock that is held."""
        self._lock = threading.Lock()
        self._started = False

    def _start(self) -> None:
        with self._lock:
            if self._started:
                return
            self._started = True
        for place in range(len(self._daemons)):
            threading.Thread(target=self._listen, args=[place], name="freshd", daemon=True).start()

    def table(self) -> Table:
        """Returns the last that any daemon could give. It never waits for one."""
        self._start()
        return self._table

    def horizon(self) -> float:
        """Returns the furthest that any daemon has given. An old one stays true."""
        self._start()
        return self._horizon

    def close(self) -> None:
        self._closed = True

    def _hear(self, place: int, table: Table) -> None:
        with self._lock:
            self._latest[place] = table
            self._table = best(self._latest) or self._table
            self._horizon = max(self._horizon, table.horizon)

    def _listen(self, place: int) -> None:
        daemon = self._daemons[place]
        pause = 0.0  # it is 0 while the daemon answers
        while not self._closed:
            began = time.monotonic()
            try:
                for table in daemon.tables():
                    if self._closed:
                        return
                    self._hear(place, table)
                    if pause:
                        log.info("the daemon %s answers again", daemon.name)
                    pause = 0
                time.sleep(max(0, began + FIRST_PAUSE - time.monotonic()))
            except FAILURES as error:
                self._hear(place, Table())
                if not pause:
                    log.warning("the daemon %s gives no table: %s", daemon.name, error)
                pause = min(max(2 * pause, FIRST_PAUSE), LONGEST_PAUSE)
                asked = error.pause if isinstance(error, RefusedError) else 0
                time.sleep(max(pause, asked) * random.uniform(1, 1.5))  # so that a fleet does not return all at once
