"""The report, driven in headless Chromium."""

import os
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sweep
from sweep.reporting import contents
from tests.execution.conftest import run
from tests.support import intervals, make_unfinished

HOSTILE = "</script><script>window.ran = 1</script><img src=x onerror='window.ran = 1'>"


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    if chromium is None and not os.environ.get("CI"):
        pytest.skip("needs chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--no-sandbox"])


@pytest.fixture
def visit(browser, tmp_path):
    """Open a store's report. No page may log an error or ask for anything but its own file."""
    complaints, page = [], browser.new_page(viewport={"width": 1280, "height": 800}, offline=True)
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: "/r.html" in request.url or complaints.append(request.url))

    def visit(results):
        page.goto("about:blank")
        page.goto(results.report(tmp_path / "r.html", overwrite=True).as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    yield visit
    page.close()
    assert not complaints


def choose(page, **labels):
    for name, label in labels.items():
        page.select_option(f"select[name={name}]", label=label)


def shown(page, key):
    return float(page.inner_text(f"dd[data-key={key}]"))


def download(page, within):
    with page.expect_download() as started:
        page.locator(f"{within} .download").first.click()
    return started.value.path()


def course_of(page):
    """For each point: its group, mean, interval and count."""
    texts = page.locator("#course-plot circle title").all_text_contents()
    texts = [text.replace("–", "nan") for text in texts]
    found = [re.fullmatch(r"(.*): (.*) \((.*) to (.*)\), n = (.*)", t).groups() for t in texts]
    return [row[0] for row in found], np.array([row[1:] for row in found], float)


def expected_course(by_subject):
    """From values by group, time and subject."""
    groups = by_subject.dropna().groupby(level=[0, 1], sort=False)
    mean, reach = groups.mean(), groups.sem() * stats.t.ppf(0.975, groups.count() - 1)
    return np.column_stack([mean, mean - reach, mean + reach, groups.count()])


def test_exploring_shows_the_stores_numbers(visit, paired_copy):
    results = sweep.open(paired_copy)
    landscape = results.compare()
    landscape.save()
    page = visit(results)
    assert page.inner_text("h1") in str(landscape)
    choose(page, analysis="rqa", measure="laminarity", across="radius", filter="adaptive")
    assert page.eval_on_selector("select[name=up]", "s => s.selectedOptions[0].text") == "dimension"
    page.locator("#map rect[data-index]").nth(5).click()
    assert (
        page.inner_text("#cell-name") == "rqa.laminarity (filter=adaptive, dimension=4, radius=40)"
    )
    heat_map = landscape["rqa"].sel(measure="laminarity", filter="adaptive")
    for key in ("effect", "p", "q", "p_fwer", "auc", "mean_a", "n_b"):
        assert shown(page, key) == pytest.approx(
            float(heat_map[key].sel(dimension=4, radius=40)), rel=0.05 if key in "pq" else 0.005
        )
    assert page.locator("#map .cells .status-2").count() == (heat_map.p_fwer < 0.05).sum() > 0
    assert (
        page.locator("#map .cells .status-1").count()
        == ((heat_map.p < 0.05) & ~(heat_map.p_fwer < 0.05)).sum()
    )

    values = results["rqa"].laminarity.sel(filter="adaptive", dimension=4, radius=40).to_pandas()
    means = values.groupby([results.episodes.group, results.episodes.subject]).mean()
    dots = [
        float(text.split(": ")[1])
        for text in page.locator("#cell-plot circle title").all_text_contents()
    ]
    np.testing.assert_allclose(dots, [*means["event"], *means["control"]], rtol=0.005)
    assert page.locator("#cell-plot .joined").count() == 12

    page.locator("#table").get_by_role("button", name="effect", exact=True).click()
    effects = [float(text) for text in page.locator("#table td:nth-child(2)").all_inner_texts()]
    assert effects == sorted(effects)
    page.locator("#table tbody tr").first.click()
    assert shown(page, "effect") == effects[0]
    assert page.locator(".episode").count() == 36
    assert "dimension = [1, 4, 9]" in page.inner_text("#study")

    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 360")


def test_no_test_a_correlation_and_an_unfinished_store(visit, paired_copy):
    results = sweep.open(paired_copy)
    page = visit(results)
    assert "No test is saved" in page.inner_text("h1")
    choose(page, analysis="hrv", measure="sdnn")
    assert shown(page, "mean") == pytest.approx(
        float(results["hrv"].sdnn.sel(filter="none").mean()), rel=0.005
    )
    results.correlate("age", analyses="dfa", select={"band": "lf"}, permutations=99).save()
    make_unfinished(paired_copy, "hrv")
    page = visit(sweep.open(paired_copy))
    assert "unfinished: hrv" in page.inner_text("#banner")
    assert page.locator("#cell-plot circle").count() == 12


@pytest.mark.slow
def test_a_landscape_too_large_to_show_says_what_is_left_out(visit, paired_copy, monkeypatch):
    monkeypatch.setattr(contents, "MOST_MAP_CELLS", 150)
    monkeypatch.setattr(contents, "MOST_BYTES", 0)
    results = sweep.open(paired_copy)
    landscape = results.compare()
    landscape.save()
    page = visit(results)
    assert "of 246 cells: at most 2 values of each axis" in page.inner_text("#cautions")
    assert "values are included for 1 of" in page.inner_text("#cautions")
    assert page.inner_text("#cell-name") in str(landscape)
    assert page.locator("#cell-plot circle").count() == 24


def test_names_stay_text(visit, tmp_path):
    cohort = pd.DataFrame(
        {
            "episode": [f"{HOSTILE}{i}" for i in range(6)],
            "group": [HOSTILE, "=1+1"] * 3,
            "values": [intervals(80, i) for i in range(6)],
        }
    )
    results = run(cohort, tmp_path / "s", {"symbolic": {}})
    landscape = results.compare()
    landscape.save()
    page = visit(results)
    assert HOSTILE in page.inner_text("#findings")
    assert page.inner_text(".episode b") == f"{HOSTILE}0"
    assert set(pd.read_csv(download(page, "#groups"))["group"]) == {HOSTILE, "'=1+1"}
    picture = ElementTree.parse(download(page, "#cell-plot")).getroot()
    assert HOSTILE[:26] in "".join(picture.itertext())
    assert not [node for node in picture.iter() if node.tag.endswith("script")]
    assert page.evaluate("() => window.ran") is None
    assert "<script" not in landscape._repr_html_() + results._repr_html_()
    exported = pd.read_csv(results.export(tmp_path / "e.csv"))
    assert exported["group"].tolist() == [HOSTILE, "'=1+1"] * 3


def check_overview_downloads_and_address(page, landscape):
    expected = landscape.by_measure()
    table = pd.read_csv(download(page, "#overview"))
    assert table["measure"].tolist() == (expected.analysis + "." + expected.measure).tolist()
    columns = {"corrected p": "p_measure", "best effect": "effect", "no effect above": "bound"}
    np.testing.assert_allclose(table[list(columns)], expected[list(columns.values())])
    np.testing.assert_allclose(table["cells with p < 0.05"], expected.significant / expected.cells)
    page.locator("#overview tbody tr").nth(3).click()
    assert page.inner_text("#cell-name") == expected.best_cell[3]
    choose(page, colour="significance (p)")
    picture = ElementTree.parse(download(page, "#map")).getroot()
    assert picture.tag == "{http://www.w3.org/2000/svg}svg"
    assert "survives correction" in "".join(picture.itertext())
    squares = [node for node in picture.iter() if "data-index" in node.attrib]
    assert len(squares) == page.locator("#map rect[data-index]").count() > 0

    page.click("nav >> text=Cohort")
    address, before = page.url, page.inner_html("#explore")
    page.goto("about:blank")
    page.goto(address)
    page.wait_for_selector("body[data-ready]")
    assert page.inner_html("#explore") == before
    page.goto(address.partition("#")[0] + "#test=gone&analysis=gone&across=constructor&up=measure")
    page.wait_for_function("() => !location.hash.includes('gone')")
    assert page.inner_text("#cell-name") == page.inner_text("#table tbody td").removeprefix("★ ")


def test_the_demo(visit, demo):
    results = sweep.open(demo / "study.zarr")
    page = visit(results)
    check_overview_downloads_and_address(page, results.tests["event_vs_control"])
    assert page.locator("#course").is_hidden()


def test_a_course_through_lead_times(visit, demo, tmp_path):
    prepare = {"trim": "auto", "lead_seconds": [60, 0, 120], "last_seconds": 60}
    results = run(demo / "cohort.csv", tmp_path / "s", {"prepare": prepare, "poincare": {}})
    results.compare(permutations=99).save()
    page = visit(results)
    choose(page, measure="sd2")
    values = results["poincare"].sd2.to_dataframe().reset_index()
    by_subject = values.groupby(["group", "lead_seconds", "subject"]).sd2.mean()
    groups, points = course_of(page)
    assert groups == ["event"] * 3 + ["control"] * 3
    np.testing.assert_allclose(points, expected_course(by_subject[["event", "control"]]), 0.005)


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
def test_a_windowed_study(visit, tmp_path):
    series = [intervals(900, seed) for seed in range(12)]
    series[0][300] = 30_000
    for x in series[4:]:  # so that only a few subjects have recurrences at a tiny radius
        x += np.random.default_rng(0).uniform(0, 10, len(x))
    cohort = pd.DataFrame({"group": ["control", "ill"] * 6, "values": series})
    rqa = {"dimension": [2, 3], "radius": [0.001, 40]}
    results = run(cohort, tmp_path / "s", {"prepare": {"window_seconds": 120}, "rqa": rqa})
    landscape = results.compare(where="gaps == 0", summary="median")
    landscape.save()
    page = visit(results)
    counts = landscape["rqa"].sel(measure="determinism")
    choose(page, measure="determinism", across="dimension", up="radius")
    few = (counts.p.notnull() & ((counts.n_a < 3) | (counts.n_b < 3))).sum()
    assert page.locator("#map .cells .sparse").count() == few > 0
    page.locator("#map rect[data-index]").nth(3).click()

    used = results.episodes.assign(
        value=results["rqa"].determinism.sel(dimension=3, radius=40).values,
        time=results.episodes.groupby("recording").cumcount(),
    ).query("gaps == 0")
    by_subject = used.groupby(["group", "time", "subject"]).value.median()[["ill", "control"]]
    by_subject = by_subject[by_subject.index.get_level_values("time") < 5]
    groups, points = course_of(page)
    first = [i for i, _ in enumerate(groups) if i - groups.index(groups[i]) < 5]
    np.testing.assert_allclose(points[first], expected_course(by_subject), 0.005)
    assert page.locator(".own-line").count() == 0
    page.check("#lines")
    assert page.locator(".own-line").count() == 12
    drawn = sweep.plot.course(results, "determinism", where="gaps == 0", dimension=3, radius=40)
    np.testing.assert_allclose(
        np.array(drawn.axes[0].lines[0].get_ydata()[:5], float), points[:5, 0], 0.005
    )

    assert pd.read_csv(download(page, "#exclusions"))["episodes"].tolist()[-2:] == [
        (results.episodes.gaps > 0).sum(),
        (used.group == "control").sum(),
    ]
    assert page.locator(".episode").count() == 12
    page.locator(".episode").first.scroll_into_view_if_needed()
    page.wait_for_selector(".episode svg")
    card = page.locator(".episode").first
    assert card.locator(".gap").count() == 1
    fills = card.locator(".window").evaluate_all("all => all.map(w => w.getAttribute('fill'))")
    own = results.episodes[results.episodes.recording == results.episodes.recording.iloc[0]]
    assert fills == ["#c4c9d0" if gaps else "#0072b2" for gaps in own.gaps]
    check_overview_downloads_and_address(page, landscape)
    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 360")
