"""The report, driven in headless Chromium."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest

import sweep
from sweep.reporting import contents
from tests.execution.conftest import run
from tests.support import intervals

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
    page.on(
        "request", lambda request: request.url.endswith("/r.html") or complaints.append(request.url)
    )

    def visit(results):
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
    assert page.locator("#map .status-2").count() == (heat_map.p_fwer < 0.05).sum() > 0
    assert (
        page.locator("#map .status-1").count()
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

    page.get_by_role("button", name="effect").click()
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
    next((paired_copy / "hrv" / "undefined_reason").glob("c.*")).unlink()
    page = visit(results)
    assert "unfinished: hrv" in page.inner_text("#banner")
    assert page.locator("#cell-plot circle").count() == 12


def test_a_landscape_too_large_to_show_says_what_is_left_out(visit, paired_copy, monkeypatch):
    monkeypatch.setattr(contents, "MOST_MAP_CELLS", 150)
    monkeypatch.setattr(contents, "MOST_VALUES", 36 * 20)
    results = sweep.open(paired_copy)
    landscape = results.compare()
    landscape.save()
    page = visit(results)
    assert "of 246 cells: at most 2 values of each axis" in page.inner_text("#cautions")
    assert "values are included for 20 of" in page.inner_text("#cautions")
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
    assert page.evaluate("() => window.ran") is None
    assert "<script" not in landscape._repr_html_() + results._repr_html_()
    exported = pd.read_csv(results.export(tmp_path / "e.csv"))
    assert exported["group"].tolist() == [HOSTILE, "'=1+1"] * 3
