import threading
from collections import Counter
from hashlib import sha256
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import wfdb

import sweep
from sweep.cohort import fetch
from tests.support import files_of, intervals, load


def text_of(seed):
    return "".join(f"{value:.0f}\n" for value in intervals(120, seed))


def test_from_a_folder_to_a_report_with_nothing_to_edit(cli, tmp_path):
    for seed in range(8):
        folder = tmp_path / "data" / ("vt" if seed % 2 else "control")
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"={seed // 2}.txt").write_text(text_of(seed))
    for litter in ("._0.txt", ".DS_Store", "Thumbs.db", "README.txt", "notes.txt"):
        (folder / litter).write_text("no recording")
    code, _, errors = cli("init", tmp_path)
    assert code == 0
    assert errors.count("left out") == 1
    assert "notes.txt" in errors
    store = tmp_path / "study.zarr"
    assert cli("run", tmp_path / "study.toml", "--out", store, "--backend", "cpu")[0] == 0
    assert "Declared before any test was run: everyone, few_ectopics" in cli("test", store)[1]
    alone = cli("test", store, "--by", "group")[1]
    assert alone.startswith("vt against control: Welch's t test, 4 and 4 subjects")
    assert cli("report", store, "--out", tmp_path / "r.html")[0] == 0
    assert "vt_vs_control" in (tmp_path / "r.html").read_text()
    before = files_of(tmp_path)
    assert cli("init", tmp_path)[0] == 2
    assert files_of(tmp_path) == before


FILES = {
    f"{folder}/000{n}.{kind}1": text_of(n + len(folder)).encode()
    for n in (3, 8)
    for folder, kind in (("mr", "mr"), ("RRdata1", "vt"))
}


@pytest.fixture
def server(monkeypatch):
    """A mirror on loopback. `faults` lists, by file, how its next answers go wrong."""
    monkeypatch.setattr(fetch, "_BACKOFF_SECONDS", 0)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path[1:]
            mirror.asked[name] += 1
            listed = {**mirror.files, "../0001.vt1": b"outside", "README": b"other"}
            sums = "".join(f"{sha256(text).hexdigest()} {key}\n" for key, text in listed.items())
            content = {**mirror.files, "SHA256SUMS.txt": sums.encode()}[name]
            fault = (mirror.faults.get(name) or [None]).pop(0)
            self.send_response(503 if fault == "busy" else 200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write({"cut": content[:9], "wrong": content[::-1]}.get(fault, content))

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as mirror:
        mirror.asked, mirror.faults, mirror.files = Counter(), {}, FILES
        mirror.url = f"http://127.0.0.1:{mirror.server_port}"
        threading.Thread(target=mirror.serve_forever, args=[0.01], daemon=True).start()
        yield mirror
        mirror.shutdown()


def test_fetch_retries_and_leaves_a_study_ready_to_run(cli, server, tmp_path):
    server.faults["mr/0003.mr1"] = ["busy", "cut", "wrong"]
    code, output, _ = cli("fetch", "mvtdb", tmp_path / "db", "--url", server.url)
    assert code == 0
    assert "10.13026/C25K5D" in output
    assert {name: (tmp_path / "db" / name).read_bytes() for name in FILES} == FILES
    assert [path.name for path in tmp_path.iterdir()] == ["db"]
    assert (
        sweep.Study.from_file(tmp_path / "db" / "study.toml").to_dict()["prepare"]["trim"] == "auto"
    )
    table = load(tmp_path / "db" / "cohort.csv").table
    assert table.loc["0008.vt1", ["subject", "group", "rhythm"]].tolist() == ["0008", "event", "vt"]


def test_fetch_resumes_and_keeps_what_the_user_changed(cli, server, tmp_path):
    server.faults["mr/0008.mr1"] = ["wrong"] * 4
    command = ("fetch", "mvtdb", tmp_path, "--url", server.url)
    code, _, errors = cli(*command)
    assert code == 1
    assert "checksum" in errors
    assert not (tmp_path / "mr" / "0008.mr1").exists()
    assert cli(*command)[0] == 0
    assert server.asked["mr/0003.mr1"] == 1
    (tmp_path / "mr" / "0003.mr1").write_text("mine")
    assert cli(*command)[0] == 2
    assert (tmp_path / "mr" / "0003.mr1").read_text() == "mine"


@pytest.mark.parametrize(
    ("database", "file", "comment", "expected"),
    [
        ("nsr2db", "nsr001.ecg", "Age: 64 Sex: F", {"group": "healthy", "age": 64, "sex": "F"}),
        (
            "chf2db",
            "chf201.ecg",
            "Age: 55  Sex: M",
            {"group": "heart_failure", "subject": "chf201"},
        ),
        ("sddb", "30.ari", "vfon: 01:00:00", {"beats": 3599}),
    ],
)
def test_holters_are_fetched_without_their_signals_and_get_windows(
    cli, server, tmp_path, database, file, comment, expected
):
    record, annotator = file.split(".")
    wfdb.wrann(record, annotator, 128 * np.arange(1, 8000), ["N"] * 7999, write_dir=tmp_path)
    header = f"{record} 0 128 0\n# {comment}\n".encode()
    server.files = {
        file: (tmp_path / file).read_bytes(),
        f"{record}.hea": header,
        f"{record}.dat": b"large",
    }
    code, output, _ = cli("fetch", database, tmp_path / "db", "--url", server.url)
    assert (code, "five-minute windows" in output) == (0, True)
    assert f"{record}.dat" not in server.asked
    assert (
        load(tmp_path / "db" / "cohort.csv").table.loc[file, list(expected)].to_dict() == expected
    )
    study = sweep.Study.from_file(tmp_path / "db" / "study.toml")
    assert study.to_dict()["prepare"]["window_seconds"] == 300
