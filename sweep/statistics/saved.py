"""Findings kept in a store."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from datetime import UTC, datetime
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray
from zarr.buffer import cpu
from zarr.storage import MemoryStore

from sweep.errors import InputError, RunError, listing, suggest
from sweep.statistics.answers import LONE, Answers
from sweep.statistics.designs.design import Design
from sweep.statistics.family import Part
from sweep.statistics.findings import Findings
from sweep.statistics.staleness import why_outdated
from sweep.store.arrays import (
    KEY_ENCODINGS,
    METADATA,
    Files,
    array_files,
    chunk_keys,
    group_metadata,
    in_encoding,
    is_chunk_of,
    open_array,
)
from sweep.store.claim import claimed
from sweep.store.cube import Cube, UnknownName
from sweep.store.layout import TESTS, read_root
from sweep.store.location import Location
from sweep.store.shards import is_sound

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,99}")
_CHUNK = 2**17


class SavedTests(Mapping[str, Answers]):
    """A store's tests by name, oldest first."""

    def __init__(self, cube: Cube) -> None:
        self._cube = cube

    def records(self) -> dict[str, Any]:
        # A group's own file is written last, so a test without it was cut off.
        names = [name for name in self._cube.location.children(TESTS) if _NAME.fullmatch(name)]
        texts = self._cube.location.read_many([f"{TESTS}/{name}/{METADATA}" for name in names])
        found = [(name, _record_in(text)) for name, text in zip(names, texts, strict=True) if text]
        return dict(sorted(found, key=lambda item: str(item[1]["saved"])))

    def outdated(self) -> dict[str, str]:
        """For each, why it no longer matches the store; empty if it does."""
        return {name: why_outdated(record, self._cube) for name, record in self.records().items()}

    def record(self, name: str) -> Any:
        if name not in (records := self.records()):
            hint = suggest(name, records) if records else "`sweep test` saves one."
            raise UnknownName(f"there is no saved test {name!r}. {hint}")
        return records[name]

    def __contains__(self, name: object) -> bool:
        return name in self.records()

    def __getitem__(self, name: str) -> Answers:
        self.record(name)
        record, arrays = _read(self._cube.location, f"{TESTS}/{name}")
        if "questions" not in record:
            return Answers({LONE: _findings(self._cube, record, arrays)})
        by_question = {}
        for index, (question, question_record) in enumerate(record["questions"].items()):
            prefix = _prefix(index)
            columns = {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
            by_question[question] = _findings(self._cube, question_record, columns)
        return Answers(by_question, record["history"])

    def __iter__(self) -> Iterator[str]:
        return iter(self.records())

    def __len__(self) -> int:
        return len(self.records())


def _prefix(index: int) -> str:
    """Of a named question's arrays. Names that differ only in case would be one file on Windows."""
    return f"q{index}_"


def _findings(cube: Cube, record: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> Findings:
    counts, saved_units = arrays.pop("counts"), arrays.pop("unit_of")
    unit_of = np.full(cube.episode_count, -1)
    unit_of[: len(saved_units)] = saved_units[: len(unit_of)]
    design = Design(
        kind=record["settings"]["design"],
        unit_of=unit_of,
        subjects=record["subjects"],
        first_count=record["first_count"],
        left_out=record["left_out"],
        summary=record["settings"]["summary"],
        labels=record.get("labels"),
    )
    return Findings(
        cube, [Part(**part) for part in record["parts"]], arrays, counts, design, record
    )


def _record_in(group: bytes) -> dict[str, Any]:
    """With what tests of format 1 lack."""
    record: dict[str, Any] = json.loads(group)["attributes"]
    if "questions" in record:
        return record
    record["settings"].setdefault("summary", "mean")
    return record | {"tested": [part["analysis"] for part in record["parts"]]}


def _arrays_of(location: Location, path: str, group: bytes) -> dict[str, Any]:
    """Their metadata by name. In format 1 each array's own file alone has it."""
    if listed := json.loads(group).get("consolidated_metadata"):
        return dict(listed["metadata"])
    names = [name for name in location.children(path) if name[0].isalpha() and name != METADATA]
    texts = location.read_many([f"{path}/{name}/{METADATA}" for name in names])
    return {name: json.loads(text) for name, text in zip(names, texts, strict=True) if text}


def _read(location: Location, path: str) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Chunks are removed only once the group's file has changed, so that shows any new saving."""
    group = location.read(f"{path}/{METADATA}") or b""
    while True:
        nodes = _arrays_of(location, path, group)
        keys = [key for name, node in nodes.items() for key in chunk_keys(f"{path}/{name}", node)]
        chunks = dict(zip(keys, location.read_many(keys), strict=True))
        if group == (group := location.read(f"{path}/{METADATA}") or b""):
            break
    # Zarr would fill a lost chunk with NaN, which reads as "no cell survives".
    if damaged := [key for key, chunk in chunks.items() if not is_sound(chunk)]:
        raise RunError(
            f"damaged or missing in {location}: {listing(damaged)}. Running that test again "
            "(`sweep test`) mends that."
        )
    store = MemoryStore({key: cpu.Buffer.from_bytes(chunk) for key, chunk in chunks.items()})
    arrays = {name: open_array(store, f"{path}/{name}", node)[...] for name, node in nodes.items()}
    return _record_in(group), arrays


def _write(location: Location, path: str, record: Mapping[str, Any], files: Files) -> None:
    """Beside the chunks of a test that it replaces, so that readers always find one of them."""
    earlier = location.read(f"{path}/{METADATA}")
    before = _arrays_of(location, path, earlier) if earlier else {}
    encoding = KEY_ENCODINGS[any(is_chunk_of("c", node) for node in before.values())]
    nodes, chunks = {}, {}
    for key, content in files.items():
        array, _, name = key.partition("/")
        if name == METADATA:
            nodes[array] = json.loads(content) | {"chunk_key_encoding": encoding}
        else:
            chunks[f"{array}/{in_encoding(name, encoding)}"] = content
    location.write_many({f"{path}/{key}": content for key, content in chunks.items()})
    location.write_many({f"{path}/{METADATA}": json.dumps(group_metadata(record, nodes)).encode()})
    metadata = {
        f"{array}/{METADATA}": json.dumps(node, indent=2).encode() for array, node in nodes.items()
    }
    location.write_many({f"{path}/{key}": content for key, content in metadata.items()})
    for key in location.keys_below(path) - {METADATA, *metadata, *chunks}:
        array = key.partition("/")[0]
        location.remove(f"{path}/{key if array in nodes else array}")


def check_test_name(name: str) -> None:
    if not _NAME.fullmatch(name):
        raise InputError(f"the name {name!r} may hold only letters, digits, _ and -.")


def _stored(findings: Findings, prefix: str) -> tuple[dict[str, Any], Files]:
    """One question's record and arrays."""
    design = findings.design
    files = array_files(f"{prefix}counts", [f"{prefix}relabelling"], findings.counts, {})
    files |= array_files(f"{prefix}unit_of", ["episode"], design.unit_of, {})
    for key, values in findings.columns.items():
        files |= array_files(f"{prefix}{key}", [f"{prefix}cell"], values, {}, _CHUNK)
    record = {
        **findings.record,
        "parts": [asdict(part) for part in findings.parts],
        "subjects": design.subjects,
        "first_count": design.first_count,
        "labels": design.labels,
    }
    return record, files


def save_answers(answers: Answers, name: str | None, overwrite: bool) -> str:
    """A test with the same settings is replaced; any other only with `overwrite`."""
    cube, settings = answers.cube, answers.settings
    if answers.is_lone:
        record, files = _stored(answers.first, "")
    else:
        record, files = answers.record, {}
        for index, (question, findings) in enumerate(answers.by_question.items()):
            record["questions"][question], arrays = _stored(findings, _prefix(index))
            files |= arrays
    record["saved"] = datetime.now(UTC).isoformat()
    try:
        with claimed(cube.location) as writer:
            if (read_root(cube.location) or {}).get("id") != cube.attributes["id"]:
                raise InputError(f"{cube.location} was overwritten since this test was computed.")
            records = SavedTests(cube).records()
            others = {saved.lower() for saved in records if records[saved]["settings"] != settings}
            name = _free_name(answers, others) if name is None else name
            check_test_name(name)
            if name.lower() in others and not overwrite:
                raise InputError(
                    f"a different test is saved as {name!r}. Choose another name, or overwrite it."
                )
            _write(writer, f"{TESTS}/{name}", record, files)
    except OSError as error:
        raise RunError(f"cannot save the test in {cube.location}: {error}.") from error
    return name


def _free_name(answers: Answers, taken: set[str]) -> str:
    settings = answers.first.settings
    if not answers.is_lone:
        words = ["questions"]
    elif named := [settings[key] for key in ("covariate", "term", "event") if key in settings]:
        words = named
    else:
        words = [settings["by"] if settings["cut"] is not None else "_vs_".join(settings["levels"])]
    if "confirms" in settings:
        words.insert(0, "confirm")
    stem = re.sub(r"[^A-Za-z0-9]+", "_", " ".join(words)).strip("_")[:80] or "test"
    names = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
    return next(name for name in names if name.lower() not in taken)
