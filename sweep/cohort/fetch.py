"""Downloading a public cohort from PhysioNet."""

import re
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path, PurePosixPath
from urllib.parse import quote

import requests
from requests.adapters import HTTPAdapter, Retry

from sweep.cohort.folder import HOLTER_NAME, MVTDB_NAME
from sweep.errors import InputError, RunError
from sweep.progress import Reporter

PHYSIONET_CITATION = (
    "Goldberger AL et al. PhysioBank, PhysioToolkit, and PhysioNet. Circulation 101(23):e215, 2000."
)


@dataclass(frozen=True)
class Database:
    version: str
    citation: str
    names: re.Pattern[str]  # of the files to fetch


DATABASES = {
    "mvtdb": Database(
        "1.0",
        "Spontaneous Ventricular Tachyarrhythmia Database Version 1.0 from Medtronic, Inc.\n"
        "  PhysioNet, doi:10.13026/C25K5D",
        MVTDB_NAME,
    ),
    "nsr2db": Database(
        "1.0.0",
        "Normal Sinus Rhythm RR Interval Database. PhysioNet, doi:10.13026/C2S881",
        HOLTER_NAME,
    ),
    "chf2db": Database(
        "1.0.0",
        "Congestive Heart Failure RR Interval Database. PhysioNet, doi:10.13026/C2F598",
        HOLTER_NAME,
    ),
    # Its unaudited beats, which every record has.
    "sddb": Database(
        "1.0.0",
        "Sudden Cardiac Death Holter Database (Greenwald 1986). PhysioNet",
        re.compile(r"\d\d\.(hea|ari)"),
    ),
}

_ATTEMPTS = 4
_BACKOFF_SECONDS = 0.5


def fetch(database: str, folder: Path, url: str | None, reporter: Reporter) -> None:
    """Download what the folder lacks. Each file appears only whole and verified."""
    url = url or f"https://physionet.org/files/{database}/{DATABASES[database].version}"
    retry = Retry(
        _ATTEMPTS, backoff_factor=_BACKOFF_SECONDS, status_forcelist=(429, 500, 502, 503, 504)
    )
    with requests.Session() as session:
        session.mount(url, HTTPAdapter(max_retries=retry))
        checksums = _recordings_in(
            _download(session, url, "SHA256SUMS.txt").decode("utf-8", "replace"), database
        )
        for name, checksum in checksums.items():
            if (file := folder / name).exists() and sha256(
                file.read_bytes()
            ).hexdigest() != checksum:
                raise InputError(f"{folder / name} differs from the published file. Move it away.")
        reporter.start(f"Fetching {len(checksums)} files", len(checksums))
        for name, checksum in checksums.items():
            if not (target := folder / name).exists():
                content = _download(session, url, name, checksum)
                target.parent.mkdir(parents=True, exist_ok=True)
                partial = target.with_name(f".{target.name}.part")
                partial.write_bytes(content)
                partial.replace(target)
            reporter.advance()


def _recordings_in(listing: str, database: str) -> dict[str, str]:
    """mvtdb's text form if the listing has all of it, which has one interval more; else WFDB."""
    text, wfdb = {}, {}
    for checksum, name in re.findall(r"^([0-9a-f]{64}) +\*?(\S+)\s*$", listing, re.MULTILINE):
        path = PurePosixPath(name)
        stays_inside = all(re.fullmatch(r"\w[\w.-]*", part) for part in path.parts)
        if stays_inside and (found := DATABASES[database].names.fullmatch(path.name)):
            if database != "mvtdb" or path.suffix in (".hea", ".qrs"):
                wfdb[name] = checksum
            elif not found[4]:
                text[name] = checksum
    if not text and not wfdb:
        raise RunError(f"the server's SHA256SUMS.txt lists no {database} recording.")
    return text if 2 * len(text) >= len(wfdb) else wfdb


def _download(session: requests.Session, url: str, name: str, checksum: str | None = None) -> bytes:
    address = f"{url.rstrip('/')}/{quote(name)}"
    problem = "its checksum is wrong"
    # The adapter retries failed requests; this loop retries bodies that arrive damaged.
    for _ in range(_ATTEMPTS):
        try:
            response = session.get(address, timeout=30)
            response.raise_for_status()
        except requests.exceptions.ChunkedEncodingError:
            problem = "it arrives cut short"
            continue
        except requests.RequestException as error:
            problem = str(error)
            break
        if checksum in (None, sha256(response.content).hexdigest()):
            return response.content
    raise RunError(f"cannot download {address}: {problem}. The same command resumes.")
