"""Where a store lies: a folder, or a URL of object storage."""

import errno
import os
import shutil
import time
import uuid
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import IO, Any

import fsspec
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from sweep.errors import InputError, StopRun
from sweep.store.shards import ReadRange, range_reader

PARTIAL = ".partial"  # ends the name of a file that is not whole yet
_REQUESTS_AT_ONCE = 16
# Windows refuses to replace a file while a reader or a virus scanner has it open.
_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0)


@dataclass(frozen=True)
class Location:
    address: str  # an absolute path or a URL, so that it means the same on every worker
    # The folder of a writer's claim. Every change passes through it, and fails once it is gone.
    claim: str = field(default="", compare=False)

    @classmethod
    def of(cls, given: str | os.PathLike[str]) -> "Location":
        text = os.fspath(given)
        if "://" not in text:
            path = Path(text).expanduser().absolute()
            is_zipped = path.is_file() and zipfile.is_zipfile(path)
            return Archive(str(path)) if is_zipped else cls(str(path))
        location = cls(text.rstrip("/"))
        try:
            _path_in_file_system(location.address)
        except (ImportError, ValueError) as error:
            raise InputError(f"{text}: {error}. For s3://, install the `s3` extra.") from None
        return location

    def __str__(self) -> str:
        return self.address

    @property
    def is_local(self) -> bool:
        return "://" not in self.address

    @property
    def _files(self) -> Any:
        if self.is_local:
            return fsspec.filesystem("file")
        return fsspec.core.url_to_fs(self.address, use_listings_cache=False)[0]

    def _path(self, key: str) -> str:
        return f"{_path_in_file_system(self.address)}/{key}".rstrip("/")

    def zarr_store(self, read_only: bool = False) -> Store:
        if self.is_local:
            return LocalStore(self.address, read_only=read_only)
        return FsspecStore.from_url(self.address, {"use_listings_cache": False}, read_only)

    def read(self, key: str) -> bytes | None:
        try:
            if self.is_local:
                with open(f"{self.address}/{key}", "rb", buffering=0) as stream:  # noqa: PTH123
                    return stream.read()
            return bytes(self._files.cat_file(self._path(key)))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, content: bytes, exclusive: bool = False) -> None:
        if not self.is_local:
            self._files.pipe_file(
                self._path(key), content, mode="create" if exclusive else "overwrite"
            )
            return
        Path(self.address, key).parent.mkdir(parents=True, exist_ok=True)
        with Path(self.address, key).open("xb" if exclusive else "wb") as stream:
            stream.write(content)

    def read_many(self, keys: Sequence[str]) -> Iterator[bytes]:
        """A key that is absent reads as empty."""
        if self.is_local:
            yield from (self.read(key) or b"" for key in keys)
            return
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            for start in range(0, len(keys), _REQUESTS_AT_ONCE):
                some = keys[start : start + _REQUESTS_AT_ONCE]
                yield from (found or b"" for found in pool.map(self.read, some))

    def open_many(self, keys: Sequence[str]) -> Iterator[ReadRange | None]:
        """Each is open until the next is taken; None if it is absent.

        From object storage each comes whole, since there it is the request that takes the time.
        """
        if not self.is_local:
            yield from (range_reader(found) if found else None for found in self.read_many(keys))
            return
        for key in keys:
            try:
                stream = open(f"{self.address}/{key}", "rb", buffering=0)  # noqa: PTH123, SIM115
            except (FileNotFoundError, NotADirectoryError):
                yield None
                continue
            with stream:
                yield partial(_read_range, stream)

    def write_many(self, files: Mapping[str, bytes], durable: bool = False) -> None:
        """Each file is replaced atomically; with `durable`, so as to outlast a power cut."""
        self.write_each(files.items(), durable)

    def write_each(self, files: Iterable[tuple[str, bytes]], durable: bool = False) -> None:
        """As `write_many`, of keys with their contents, which may be made as they are taken."""
        if not self.is_local:
            with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
                list(pool.map(lambda file: self.write(*file), files))
            return
        folders = set()
        for key, content in files:
            with self._temporary() as temporary:
                with temporary.open("wb") as stream:
                    stream.write(content)
                    if durable:
                        stream.flush()
                        os.fsync(stream.fileno())
                try:
                    _rename(temporary, target := Path(self.address, key))
                except FileNotFoundError:
                    if not temporary.exists():  # it went with the claim
                        raise
                    target.parent.mkdir(parents=True, exist_ok=True)
                    _rename(temporary, target)
            folders.add(target.parent)
        if durable:
            for folder in folders:
                _flush_folder(folder)

    @contextmanager
    def _temporary(self) -> Iterator[Path]:
        folder = Path(self.address, self.claim)
        try:
            yield folder / f"{uuid.uuid4().hex}{PARTIAL}"
        except OSError as error:
            if not folder.is_dir():
                raise StopRun(f"this run no longer holds {self}.") from error
            raise

    def children(self, key: str = "") -> list[str]:
        try:
            paths = self._files.ls(self._path(key), detail=False)
        except FileNotFoundError:
            return []
        return [path.rstrip("/").rsplit("/", 1)[-1] for path in paths]

    def keys_below(self, key: str) -> set[str]:
        """Without what a killed writer left half written, or macOS put beside the files."""
        root = self._path(key)
        paths = _files_below(root) if self.is_local else self._files.find(root)
        return {
            path[len(root) + 1 :]
            for path in paths
            if not path.endswith(PARTIAL) and "/._" not in path[len(root) :]
        }

    def remove_partial_files(self, folders: Sequence[str]) -> None:
        """Killed writers of formats 1 and 2 left those beside their targets."""
        if self.is_local:
            root = Path(self.address)
            below = (path for folder in folders for path in (root / folder).rglob(f"*{PARTIAL}"))
            for path in [*root.glob(f"zarr*{PARTIAL}"), *below]:
                self.remove(str(path.relative_to(root)))

    def remove(self, key: str) -> None:
        """Remove a file or a tree, if it is there."""
        path = self._path(key)
        if not self.is_local:
            for file in self._files.find(path):
                self._files.rm_file(file)
        elif os.path.lexists(path):
            with self._temporary() as removed:
                _rename(Path(path), removed)
                if removed.is_dir() and not removed.is_symlink():
                    shutil.rmtree(removed, ignore_errors=True)  # else it goes with the claim
                else:
                    removed.unlink()


@lru_cache(maxsize=32)
def _path_in_file_system(address: str) -> str:
    if "://" not in address:
        return Path(address).as_posix()
    return str(fsspec.core.url_to_fs(address, use_listings_cache=False)[1])


def _files_below(root: str) -> Iterator[str]:
    """As fsspec's `find`, which would also ask for each file's size and times."""
    if Path(root).is_file():
        yield root
    for folder, _, names in os.walk(root):
        prefix = Path(folder).as_posix()
        yield from (f"{prefix}/{name}" for name in names)


def _read_range(stream: IO[bytes], offset: int, count: int) -> bytes:
    stream.seek(offset)
    return stream.read(count)


def _rename(source: Path, target: Path) -> None:
    for pause in _PAUSES:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


def _flush_folder(folder: Path) -> None:
    with suppress(OSError):  # Windows and some network file systems cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class Archive(Location):
    """A zipped store, which can only be read."""

    @property
    def is_local(self) -> bool:
        return False

    @property
    def _files(self) -> Any:
        return _opened_zip(self.address, Path(self.address).stat().st_mtime_ns)[0]

    def _path(self, key: str) -> str:
        folder = _opened_zip(self.address, Path(self.address).stat().st_mtime_ns)[1]
        return f"{folder}/{key}".strip("/")

    def zarr_store(self, read_only: bool = False) -> Store:
        from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper

        return FsspecStore(
            AsyncFileSystemWrapper(self._files, asynchronous=True), True, self._path("")
        )

    def read(self, key: str) -> bytes | None:
        try:
            return bytes(self._files.zip.read(self._path(key)))
        except KeyError:
            return None

    def write(self, key: str, content: bytes, exclusive: bool = False) -> None:
        raise OSError(errno.EROFS, "it is zipped; unpack it first")

    def remove(self, key: str) -> None:
        self.write(key, b"")


@lru_cache(maxsize=8)
def _opened_zip(path: str, modified: int) -> tuple[Any, str]:
    """Its files, and the folder among them that holds the store's root."""
    files = fsspec.filesystem("zip", fo=path, skip_instance_cache=True)
    roots = [name for name in files.zip.namelist() if name.rpartition("/")[2] == "zarr.json"]
    return files, min(roots, key=len, default="").rpartition("/")[0]
