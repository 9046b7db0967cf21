import openpyxl
import pandas as pd
import pytest
import xlwt

from sweep import InputError
from tests.support import load

CLEAN = "path,subject,group,ef\nrr/a.txt,007,event,0.35\nrr/b.txt,012,contrôle,0.5\n"


@pytest.fixture
def read(tmp_path):
    (tmp_path / "rr").mkdir()
    for name, text in {
        "a": "800\n810\n790\n",
        "b": "700\n720\n690\n",
        "same": "0.8\n0.81\n0.79",
        "text": "800\nx\n",
        "zero": "800\n0\n810",
    }.items():
        (tmp_path / "rr" / f"{name}.txt").write_text(text)

    def read(content, name="cohort.csv"):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load(tmp_path / name)

    return read


def assert_clean(cohort):
    assert cohort.table[["subject", "group", "ef"]].to_dict("index") == {
        "a.txt": {"subject": "007", "group": "event", "ef": 0.35},
        "b.txt": {"subject": "012", "group": "contrôle", "ef": 0.5},
    }
    assert [recording.load().values[0] for recording in cohort.track.recordings] == [800, 700]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("ô", "o\u0302"),
        b"Caf\xe9\n" + CLEAN.encode(),
        CLEAN.replace(",", ";").replace("0.", "0,").replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "My cohort,,,\n,,,\n" + CLEAN.replace("\nrr/b", "\n,,,\n\nrr/b") + ",,,\n",
        CLEAN.replace("path,subject,group", " Path ,SUBJECT, Group").replace("event", " event "),
        CLEAN.replace("/", "\\").replace("\n", ",,\n"),
        '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    ],
)
def test_manifests_as_spreadsheets_save_them(read, content):
    assert_clean(read(content))


def test_a_workbook_with_ids_shown_with_zeros(read, tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["Path", "Subject", "Group", "EF"],
        ["rr/a.txt", 7, "event", 0.35],
        [],
        ["rr\\b.txt", "012", "contrôle", 0.5],
    ]:
        book.active.append(row)
    book.active["B2"].number_format = "000"
    book.save(tmp_path / "c.xlsx")
    assert_clean(read(None, "c.xlsx"))


def test_a_data_frame(read, tmp_path, monkeypatch):
    read(CLEAN)
    monkeypatch.chdir(tmp_path)
    assert_clean(load(pd.read_csv("cohort.csv", dtype={"subject": str})))


def test_all_problems_are_listed_at_once(read):
    with pytest.raises(InputError) as caught:
        read("path,unit,onset\nrr/a.txt,,9\nrr/gone.txt\nrr/text.txt\nrr/zero.txt\nrr/b.txt,bpm\n")
    for part in (
        "5 problems",
        "only 3 intervals",
        "gone.txt (line 3): there is no such file",
        "text.txt (line 4): line 2: 'x'",
        "line 2: '0'",
        "unknown unit 'bpm'",
    ):
        assert part in str(caught.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("path,group\nrr/a.txt,Slow VT\nrr/b.txt,slow  vt", "'Slow VT', 'slow  vt'"),
        ("path,subject\nrr/a.txt,007\nrr/b.txt,7", "'007', '7'"),
        ("path\nrr/a.txt\nrr/a.txt", "also on line 2"),
        ("file\nrr/a.txt", "`path` column"),
        ("path,group,Group\nrr/a.txt,a,b", "two columns"),
        ("path,group\nrr/a.txt,a,b", "line 2 has more cells"),
        ("path,group\n", "no recording"),
        ("path,onset\nrr/a.txt,1.5", "whole number"),
    ],
)
def test_bad_manifests(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_warnings_name_identical_recordings_and_a_missed_subject_column(read):
    cohort = read("path,patient\nrr/a.txt,1\nrr/b.txt,1\nrr/same.txt,2")
    assert "a.txt = same.txt" in cohort.warnings[1]
    assert "'patient'" in cohort.warnings[0]
    assert cohort.table["duplicate_of"].tolist() == ["", "", "a.txt"]


def test_a_column_of_numbers_with_one_word_is_pointed_out(read):
    cohort = read("path,age\nrr/a.txt,61\nrr/b.txt,about 70\nrr/same.txt,55")
    assert "'age' is read as text, since it holds 'about 70'" in cohort.warnings[0]


@pytest.mark.parametrize(
    ("word", "code_page"),
    [
        ("контроль", "cp1251"),
        ("对照组", "gbk"),
        ("대조군", "cp949"),
        ("zdrowy mężczyzna", "cp1250"),
        ("Hélène", "cp1252"),
        ("niño", "cp1252"),
    ],
)
def test_a_code_page_is_detected_and_called_a_guess(read, word, code_page):
    cohort = read(f"path,group\nrr/a.txt,{word}\n".encode(code_page))
    assert cohort.table["group"].tolist() == [word]
    assert "encoding was guessed" in cohort.warnings[0]
    assert not read(f"path,group\nrr/a.txt,{word}\n").warnings


def test_an_old_workbook_and_its_further_sheets(read, tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("cohort")
    for row, line in enumerate(CLEAN.splitlines()):
        for column, cell in enumerate(line.split(",")):
            number = row and column in (1, 3)
            style = xlwt.easyxf(num_format_str="000" if column == 1 else "General")
            sheet.write(row, column, float(cell) if number else cell, style)
    book.add_sheet("site 2").write(0, 0, "path")
    book.save(tmp_path / "c.xls")
    assert_clean(cohort := read(None, "c.xls"))
    assert "not 'site 2'" in cohort.warnings[0]
    with pytest.raises(InputError, match=r"old Excel workbook.*Save it as \.xlsx"):
        read(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600), "d.xls")


def test_times_may_be_written_as_on_a_clock(read, tmp_path):
    (tmp_path / "long.txt").write_text("1000\n" * 6000)
    cohort = read("path,start_seconds,stop_seconds\nlong.txt,1:00:00,01:30:00.5")
    assert cohort.table["beats"].tolist() == [1800]
    with pytest.raises(InputError, match="as 01:30:00"):
        read("path,stop_seconds\nlong.txt,05:00")
