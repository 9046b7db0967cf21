"""The claim that makes one process a store's only writer.

File locks do not reach across object storage or every cluster file system. So the claim is a
file that names its holder, beside one that the holder rewrites while it lives. No clocks are
compared.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from sweep.errors import InputError
from sweep.store.location import Location

CLAIM, HEARTBEAT = ".claim", ".heartbeat"
BEAT_SECONDS = 2.0
_MISSED_BEATS = 6


@contextmanager
def claimed(location: Location) -> Iterator[str]:
    """Hold the store; gives the token that `holds` checks."""
    token = uuid.uuid4().hex
    me = {"token": token, "host": socket.gethostname(), "pid": os.getpid()}
    content = json.dumps({**me, "started": psutil.Process().create_time()}).encode()
    if (existing := location.read(CLAIM)) is not None:
        if _is_alive(location, _parse(existing)) or location.read(CLAIM) not in (existing, None):
            raise _refusal(location)
        location.remove(CLAIM)
    try:
        location.write(CLAIM, content, exclusive=True)
    except FileExistsError:
        raise _refusal(location) from None
    stop = threading.Event()
    heart = threading.Thread(target=_beat, args=(location, stop), daemon=True)
    heart.start()
    try:
        yield token
    finally:
        stop.set()
        heart.join()
        with suppress(OSError):
            if holds(location, token):
                location.remove(HEARTBEAT)
                location.remove(CLAIM)


def holds(location: Location, token: str) -> bool:
    return _parse(location.read(CLAIM)).get("token") == token


def _parse(content: bytes | None) -> dict[str, Any]:
    try:
        return dict(json.loads(content or b""))
    except (ValueError, TypeError):
        return {}


def _refusal(location: Location) -> InputError:
    holder = _parse(location.read(CLAIM))
    return InputError(
        f"{location} is being written by process {holder.get('pid', '?')} on "
        f"{holder.get('host', '?')}. Wait for it, or stop it."
    )


def _is_alive(location: Location, holder: dict[str, Any]) -> bool:
    if holder.get("host") == socket.gethostname():
        try:
            process = psutil.Process(holder["pid"])
            same = abs(process.create_time() - holder["started"]) < 2
            return same and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False
        except psutil.AccessDenied:
            pass
    last_beat = location.read(HEARTBEAT)
    for _ in range(2 * _MISSED_BEATS):
        time.sleep(BEAT_SECONDS / 2)
        if location.read(HEARTBEAT) != last_beat:
            return location.read(CLAIM) is not None
    return False


def _beat(location: Location, stop: threading.Event) -> None:
    while not stop.wait(BEAT_SECONDS):
        # A full disk or a lost connection is reported by the work itself.
        with suppress(Exception):
            location.write(HEARTBEAT, uuid.uuid4().hex.encode())
