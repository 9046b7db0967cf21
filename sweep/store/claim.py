"""The claim that makes one process a store's only writer.

File locks do not reach across object storage or every cluster file system. So the claim is a
file that names its holder, beside one that the holder rewrites while it lives. No clocks are
compared.

A holder that was only paused may wake after its claim was taken. So each writer renames its files
out of a folder of its own, and whoever takes the claim first moves the others' folders away.
"""

import json
import os
import shutil
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import psutil

from sweep.errors import InputError, StopRun
from sweep.store.location import Location

CLAIM, HEARTBEAT, WRITER = ".claim", ".heartbeat", ".writer-"
BEAT_SECONDS = 2.0
_MISSED_BEATS = 6
_STALE_SECONDS = (0.05, 0.25, 1.0)


@contextmanager
def claimed(location: Location) -> Iterator[Location]:
    """Hold the store; gives the location through which to change it."""
    writer = replace(location, claim=f"{WRITER}{uuid.uuid4().hex}")
    _take(writer)
    stop = threading.Event()
    heart = threading.Thread(target=_beat, args=(writer, stop), daemon=True)
    try:
        if writer.is_local:
            _shut_others_out(writer)
        heart.start()
        yield writer
    finally:
        stop.set()
        if heart.is_alive():
            heart.join()
        with suppress(OSError, StopRun):
            if holds(writer):
                writer.remove(HEARTBEAT)
                writer.remove(CLAIM)
        if writer.is_local:
            shutil.rmtree(Path(writer.address, writer.claim), ignore_errors=True)


def _take(location: Location) -> None:
    me: dict[str, Any] = {"token": location.claim, "host": socket.gethostname(), "pid": os.getpid()}
    if location.is_local:
        Path(location.address).mkdir(parents=True, exist_ok=True)
    me |= {
        "started": psutil.Process().create_time(),
        "space": _process_space(),
        "folder": _identity(location),
    }
    content = json.dumps(me).encode()
    if (existing := location.read(CLAIM)) is not None:
        if _is_alive(location, _parse(existing)) or location.read(CLAIM) not in (existing, None):
            raise _refusal(location)
        if location.is_local:
            Path(location.address, CLAIM).unlink(missing_ok=True)
        else:
            location.remove(CLAIM)
    try:
        location.write(CLAIM, content, exclusive=True)
    except FileExistsError:
        raise _refusal(location) from None


def _shut_others_out(writer: Location) -> None:
    """Each makes its folder before it looks for others, so no two writers both keep theirs."""
    Path(writer.address, writer.claim).mkdir()
    if not holds(writer):  # it was paused since it wrote the claim
        raise _refusal(writer)
    for name in writer.children():
        if name.startswith(WRITER) and name != writer.claim:
            with suppress(FileNotFoundError):  # its writer has just left
                writer.remove(name)


def holds(location: Location) -> bool:
    """A network file system may give one stale answer, so a no is asked about again."""
    for pause in _STALE_SECONDS:
        with suppress(OSError):
            if _parse(location.read(CLAIM)).get("token") == location.claim:
                return True
        time.sleep(pause)
    return _parse(location.read(CLAIM)).get("token") == location.claim


def _process_space() -> str:
    """Containers can share a host's name, yet number their processes apart."""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    return ""


def _identity(location: Location) -> int | None:
    """Equal under every path to a folder, and not for a copy of it."""
    return Path(location.address).stat().st_ino if location.is_local else None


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
    is_here = (holder.get("host"), holder.get("space")) == (socket.gethostname(), _process_space())
    # The claim in a copy of a store has a living holder, whose heart beats only in the original.
    if is_here and holder.get("folder") == _identity(location):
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
            location.write_many({HEARTBEAT: uuid.uuid4().hex.encode()})
