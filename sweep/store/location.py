"""Where a store lies: a folder, or a URL of object storage."""

import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fsspec
import zarr
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from sweep.errors import InputError

PARTIAL = ".partial"  # as Zarr names its unfinished files too
_REQUESTS_AT_ONCE = 16


@dataclass(frozen=True)
class Location:
    address: str  # an absolute path or a URL, so that it means the same on every worker

    @classmethod
    def of(cls, given: str | os.PathLike[str]) -> "Location":
        text = os.fspath(given)
        if "://" not in text:
            return cls(str(Path(text).expanduser().absolute()))
        location = cls(text.rstrip("/"))
        try:
            location._files  # noqa: B018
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
        return str(self._files._strip_protocol(f"{self.address}/{key}"))

    def zarr_store(self, read_only: bool = False) -> Store:
        if self.is_local:
            return LocalStore(self.address, read_only=read_only)
        return FsspecStore.from_url(self.address, {"use_listings_cache": False}, read_only)

    def group(self, path: str) -> zarr.Group:
        """The group as it is on disk, not as the root's consolidated metadata has it."""
        store = self.zarr_store(read_only=True)
        return zarr.open_group(store, path=path, mode="r", zarr_format=3, use_consolidated=False)

    def read(self, key: str) -> bytes | None:
        try:
            if self.is_local:
                return Path(self.address, key).read_bytes()
            return bytes(self._files.cat_file(self._path(key)))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, content: bytes, exclusive: bool = False) -> None:
        if not self.is_local:
            self._files.pipe_file(
                self._path(key), content, mode="create" if exclusive else "overwrite"
            )
            return
        Path(self.address).mkdir(parents=True, exist_ok=True)
        with Path(self.address, key).open("xb" if exclusive else "wb") as stream:
            stream.write(content)

    def read_many(self, keys: Sequence[str]) -> Iterator[bytes]:
        """A key that is absent reads as empty."""
        if self.is_local:
            yield from (self.read(key) or b"" for key in keys)
            return
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            for start in range(0, len(keys), _REQUESTS_AT_ONCE):
                yield from (
                    found or b""
                    for found in pool.map(self.read, keys[start : start + _REQUESTS_AT_ONCE])
                )

    def write_many(self, files: Mapping[str, bytes]) -> None:
        """Each file is replaced atomically."""
        if not self.is_local:
            with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
                list(pool.map(self.write, files, files.values()))
            return
        for key, content in files.items():
            target = Path(self.address, key)
            target.parent.mkdir(parents=True, exist_ok=True)
            partial = target.with_name(target.name + PARTIAL)
            partial.write_bytes(content)
            partial.replace(target)

    def children(self, key: str = "") -> list[str]:
        try:
            paths = self._files.ls(self._path(key), detail=False)
        except FileNotFoundError:
            return []
        return [path.rstrip("/").rsplit("/", 1)[-1] for path in paths]

    def keys_below(self, key: str) -> set[str]:
        """Without what a killed writer left half written."""
        root = self._path(key)
        return {p[len(root) + 1 :] for p in self._files.find(root) if not p.endswith(PARTIAL)}

    def remove(self, key: str) -> None:
        """Remove a file or a tree, if it is there."""
        path = self._path(key)
        if not self.is_local:
            for file in self._files.find(path):
                self._files.rm_file(file)
        elif Path(path).is_dir() and not Path(path).is_symlink():
            shutil.rmtree(path)
        else:
            Path(path).unlink(missing_ok=True)
