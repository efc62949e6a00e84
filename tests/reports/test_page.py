"""The HTML report. Most of it is tried in Chromium, where there is one."""

import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import jaxeon
from jaxeon.eval import Report
from jaxeon.reports import write_html
from jaxeon.reports.repeating import SCENARIO_FILE, commands, scenario_file
from jaxeon.reports.tables import in_percent, with_interval
from tests.support.networks import graph
from tests.support.results import RELEASED, made_up, with_breakdowns

MARKUP = '</script><b id="made">&amp; $x %{y}'
NODE = MARKUP.replace(">", "")  # which joins the nodes of a path
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    if not (path := next(filter(None, map(shutil.which, BROWSERS)), None)):
        pytest.skip("there is no Chromium")
    with api.sync_playwright() as playwright:
        yield (launched := playwright.chromium.launch(executable_path=path, args=QUIET))
        launched.close()


def point_at(page, target, phone):
    target.scroll_into_view_if_needed()
    box = target.bounding_box()
    move = page.touchscreen.tap if phone else page.mouse.move
    move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_works_offline(browser, tmp_path, width):
    from playwright.sync_api import Locator, expect

    expect.set_options(timeout=30_000)
    scenario = jaxeon.load_scenario(name=MARKUP, topology=graph((NODE, "b", 7), ("b", "c", 9)))
    report = made_up(["ksp-ff", MARKUP], [1, 100, 200], {"k": [1, 2]}, scenario, baseline="ksp-ff")
    write_html(report, tmp_path / "r.html")
    phone, complaints, fetched = width < 600, [], []
    size = {"width": width, "height": 800}
    page = browser.new_page(viewport=size, offline=True, is_mobile=phone, has_touch=phone)
    page.set_default_timeout(120_000)
    page.on("console", lambda m: m.type == "error" and complaints.append(m.text))
    page.on("pageerror", lambda error: complaints.append(error))
    page.on("request", lambda request: fetched.append(request.url))
    page.goto((tmp_path / "r.html").as_uri())

    blocking, utilization, difference, network = page.locator(".chart").all()
    curves = utilization.locator(".scatterlayer .trace")
    expect(curves).to_have_count(4)
    expect(utilization.locator(".errorbar")).to_have_count(12)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert (page.inner_text("h1"), page.locator("#made").count()) == (MARKUP, 0)
    assert f"{MARKUP}, k=2"[-30:] in utilization.locator(".legend").text_content()
    assert NODE in network.locator(".textpoint").all_text_contents()
    assert "jaxeon eval --scenario scenario.toml" in page.inner_text("body")

    press = Locator.tap if phone else Locator.click
    press(page.get_by_role("checkbox", name=MARKUP))
    expect(curves).to_have_count(2)
    expect(difference.locator(".scatterlayer .trace")).to_have_count(0)
    expect(page.locator("tbody tr:visible")).to_have_count(6)
    press(blocking.locator(".legendtoggle").nth(1))  # which leaves ksp-ff at k = 1
    expect(blocking.locator(".scatterlayer .trace")).to_have_count(2)
    point_at(page, blocking.locator(".scatterlayer .point").first, phone)
    result = report.results[1]
    value = with_interval(*in_percent(result.blocking, result.blocking_ci))
    expect(blocking.locator(".hovertext")).to_have_text(f"ksp-ff100 Erlang, k=1blocking {value} %")
    point_at(page, network.locator(".scatterlayer .point").first, phone)
    expect(network.locator(".hovertext")).to_have_text(f"{NODE} – b: 7 km")
    press(page.get_by_role("checkbox", name=MARKUP))
    expect(curves).to_have_count(4)

    assert (complaints, fetched) == ([], [page.url])
    page.close()


@pytest.mark.slow
def test_the_page_shows_what_is_inside_the_chosen_run(browser, tmp_path):
    from playwright.sync_api import expect

    expect.set_options(timeout=30_000)
    scenario = jaxeon.load_scenario(topology=graph((NODE, "b", 7), ("b", "c", 9)))
    report = with_breakdowns(made_up(["ksp-ff", MARKUP], [100], scenario=scenario))
    write_html(report, tmp_path / "r.html")
    page, complaints = browser.new_page(offline=True), []
    page.on("console", lambda m: m.type == "error" and complaints.append(m.text))
    page.on("pageerror", lambda error: complaints.append(error))
    page.goto((tmp_path / "r.html").as_uri())
    for number, result in enumerate(report.results):
        page.get_by_role("combobox").select_option(index=number)
        network, pairs, hops = page.locator(".inside:visible .chart").all()
        expect(hops.locator(".scatterlayer .point")).to_have_count(2)
        point_at(page, network.locator(".scatterlayer .point").first, False)
        share = f"{100 * result.metrics['link_occupancy'][0]:.0f}"
        expect(network.locator(".hovertext")).to_contain_text(f"{NODE} – b: 7 km, {share}")
        (area := pairs.locator(".nsewdrag")).scroll_into_view_if_needed()
        box = area.bounding_box()  # of three nodes, so this is from the second to the third
        page.mouse.move(box["x"] + box["width"] * 5 / 6, box["y"] + box["height"] / 2)
        (row,) = (r for r in result.breakdowns["pair"] if r["source"] + r["target"] == "bc")
        expect(pairs.locator(".hovertext")).to_contain_text(f"b → c{100 * row['blocking']:.2f} ±")
    assert (complaints, page.locator("#made").count()) == ([], 0)
    page.close()


def test_the_scenario_file_is_the_scenario(tmp_path):
    odd = graph(('a"\\', "東京", 7.5), ("東京", "c", 9), ("c", 'a"\\', 1))
    for scenario in (
        jaxeon.load_scenario(),
        jaxeon.load_scenario(
            topology=odd, traffic=[("c", "東京", 2)], failed_links=[("c", "東京")]
        ),
    ):
        (tmp_path / "s.toml").write_text(scenario_file(scenario), "utf-8")
        assert jaxeon.load_scenario(tmp_path / "s.toml") == scenario


@pytest.mark.slow
def test_the_command_for_the_releases_results_repeats_them(command):
    before = Report.read_json(RELEASED)
    before = replace(before, results=before.results[:2], carried=before.carried[:1])
    Path(SCENARIO_FILE).write_text(scenario_file(before.scenario), "utf-8")
    (line,) = commands(before)
    assert command("", *shlex.split(line)[1:], "--json", "now.json")[0] == 0
    now = Report.read_json("now.json")
    assert [r.replica_blocking for r in now.results] == [r.replica_blocking for r in before.results]
    assert now.carried[0].load == pytest.approx(before.carried[0].load)
    assert now.scalar_metrics == ["entropy"]
