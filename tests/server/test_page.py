"""The page in headless Chromium, as a person would use it."""

import os
import shutil
from urllib.parse import parse_qsl, urlencode, urlsplit

import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

import oocsimrank
from tests.graphs import star
from tests.server.running import serving
from tests.server.samples import AWKWARD, LARGE, PEOPLE, TITLES

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")
FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1200,900",
)
RESULTS, MEETINGS, SUGGESTIONS = "#results li > a", ".meeting > a", "#suggestions li"
HOLD_RANKINGS = """
const usual = fetch, held = new Promise((resolve) => (window.release = resolve));
window.fetch = async (url, options) => (url.includes("topk") && (await held), usual(url, options));
"""

pytestmark = pytest.mark.skipif(
    not (CHROMIUM and DRIVER), reason="chromium and chromedriver are not on the PATH"
)


class Page:
    def __init__(self, browser):
        self.browser = browser

    def open(self, server, **state):
        self.browser.get(f"{server.url}/?{urlencode(state)}")

    def find(self, selector):
        return WebDriverWait(self.browser, 120, 0.02).until(
            lambda _: self.browser.find_element(By.CSS_SELECTOR, selector)
        )

    def each(self, selector, expression="element.textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map((element) => {expression})"
        return self.browser.execute_script(script, selector)

    def wait_for(self, selector, texts):
        """Wait until the elements have exactly these texts."""
        try:
            WebDriverWait(self.browser, 30, 0.02).until(lambda _: self.each(selector) == texts)
        finally:
            assert self.each(selector) == texts

    def press(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()

    @property
    def state(self):
        return dict(parse_qsl(urlsplit(self.browser.current_url).query))


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    for flag in (*FLAGS, *as_root, f"--user-data-dir={tmp_path_factory.mktemp('chromium')}"):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as browser:
        yield browser


@pytest.fixture
def page(browser):
    yield Page(browser)
    # Errors in scripts and loads from elsewhere are logged. So are refused requests, which tests provoke.
    assert [entry for entry in browser.get_log("browser") if "/api/" not in entry["message"]] == []


def ranking(server, **question):
    return [str(result["target"]) for result in server.answer("topk", **question)["results"]]


def test_search_look_and_move_on_with_the_mouse(page, server):
    results = server.answer("topk", source="Pesto")["results"]
    page.open(server, normalize="false")
    page.find(RESULTS)
    page.find("#search").send_keys("p")
    page.wait_for(SUGGESTIONS, ["Pasta", "Pesto", "Pistou"])
    page.find("#option-1").click()
    page.wait_for(RESULTS, [result["target"] for result in results])
    scores = [result["score"] for result in results]
    assert list(map(float, page.each("#results data"))) == pytest.approx(scores, rel=0.005)
    widths = page.each(".bar span", "element.offsetWidth / element.parentNode.offsetWidth")
    assert widths == pytest.approx([score / scores[0] for score in scores], abs=0.02)

    page.wait_for(MEETINGS, ["basil", "garlic", "oil"])
    assert page.each(".meeting data") == ["33%"] * 3 and len(page.each(".walks path")) == 6
    page.find("[data-target=Mayonnaise] button").click()
    page.wait_for(MEETINGS, ["oil"])
    assert page.state == {"source": "Pesto", "target": "Mayonnaise", "normalize": "false"}

    page.find("[data-target=Aioli] a").click()
    page.wait_for(RESULTS, ranking(server, source="Aioli"))
    assert page.state == {"source": "Aioli", "normalize": "false"}
    page.browser.back()
    page.wait_for(".ends strong", ["Pesto", "Mayonnaise"])


def test_the_keyboard_alone(page, server):
    page.open(server)
    page.find(RESULTS)
    page.press("green sauce ", Keys.ENTER)
    similar = ranking(server, source="Green_sauce", normalize=True)
    page.wait_for(".ends strong", ["Green_sauce", similar[0]])
    page.press(Keys.DOWN, Keys.DOWN, Keys.UP)
    page.wait_for(".ends strong", ["Green_sauce", similar[1]])
    page.press(Keys.ENTER)
    page.wait_for("h1 bdi", [similar[1]])

    page.press("/", "P")
    page.wait_for(SUGGESTIONS, ["Pasta", "Pesto", "Pistou"])
    page.press(Keys.ESCAPE)
    page.wait_for(SUGGESTIONS, [])
    page.press(Keys.DOWN)
    page.wait_for(SUGGESTIONS, ["Pasta", "Pesto", "Pistou"])
    page.press(Keys.UP, Keys.ENTER)
    page.wait_for("h1 bdi", ["Pistou"])


def test_the_address_holds_the_state(page, server):
    page.open(server, source="Pasta", target="Soup", k=1, normalize="false")
    page.wait_for(".meeting small", ["2 steps"] * 3)
    page.find("#normalized + span").click()
    page.find("main:not([inert]) #more").click()
    page.find("#exclude-linked").click()
    state = {"source": "Pasta", "normalize": "true", "exclude_linked": "true", "k": "2"}
    scores = [f"{result['score']:#.3g}" for result in server.answer("topk", **state)["results"]]
    page.wait_for("#results data", scores)
    assert page.state == state
    page.browser.refresh()
    page.wait_for("#results data", scores)
    assert page.each("input:checked", "element.id") == ["normalized", "exclude-linked"]


def test_labels_stay_text(page, server):
    for label in AWKWARD:
        page.open(server, source=label, normalize="false")
        page.wait_for(RESULTS, ranking(server, source=label))
        page.wait_for(".ends strong", [label, ranking(server, source=label)[0]])
        assert page.each("#search", "element.value") == [label] and page.each("main script, main img") == []
    page.find(RESULTS).click()
    assert page.state["source"] == ranking(server, source=label)[0]
    page.press("/", "<")
    page.wait_for(SUGGESTIONS, sorted(AWKWARD[:2]))
    page.open(server, source="<b>unknown</b>")
    assert "<b>unknown</b>" in page.find("h1 bdi").text
    assert page.browser.execute_script("return window.ran") is None


def test_an_empty_answer_says_why(page, server):
    page.open(server, source="egg")
    assert "no in-links" in page.find("#ranking-notes p").text and not page.find("#why").is_displayed()


def test_sides_and_64_bit_labels(page, two_sided_server):
    page.open(two_sided_server)
    page.wait_for(RESULTS, ["1", "2", str(LARGE)])
    page.find("#results li:last-child a").click()
    page.wait_for(".ends strong", [f"user {LARGE}", "user 2"])
    assert page.each("h1") == [f"Most similar to user {LARGE}"] and page.each(MEETINGS)[0] == "film 3"
    page.find(MEETINGS).click()  # the film that both rated
    page.wait_for(RESULTS, ranking(two_sided_server, side="film", source=3))
    assert page.state == {"side": "film", "source": "3"}
    assert page.each("#sides :checked", "element.value") == ["film"]

    assert (
        "index --normalize" in page.find("#scoring-help").text and not page.find("#normalized").is_enabled()
    )
    page.find("#sides [value=user] + span").click()
    page.wait_for(RESULTS, ["1", "2", str(LARGE)])


def test_it_starts_on_normalized_scores_and_explains_the_switch(page, server):
    page.open(server, source="Pesto")
    for normalize, word in ((True, "Normalized"), (False, "Plain")):
        results = server.answer("topk", source="Pesto", normalize=normalize)["results"]
        page.wait_for("#results data", [f"{result['score']:#.3g}" for result in results])
        assert page.find("#scoring-help").text.startswith(word)
        page.find("#plain + span").click()


def test_a_note_names_the_switch_and_not_the_option(page, server):
    page.open(server, source=AWKWARD[0], exclude_linked="true")
    note = page.find("#ranking-notes p").text
    assert "Hide linked" in note and "--" not in note


def test_a_label_is_found_by_any_word_and_shown_decoded(page, article_server):
    page.open(article_server)
    page.find(RESULTS)
    page.press("manet")
    page.wait_for(SUGGESTIONS, ["Édouard_Manet"])
    page.press(Keys.DOWN, Keys.ENTER)
    page.wait_for("h1 bdi", ["Édouard_Manet"])
    assert page.state == {"source": "%C3%89douard_Manet"}
    page.press("/", "qq")
    page.wait_for("#search-notes p", ["Nothing matches."])
    page.press(Keys.ENTER)
    page.wait_for(".failed p", ["Nothing matches."])


def test_enter_opens_no_other_vertex_than_the_one_typed(page, article_server, two_sided_server):
    for server, typed, heading, near in [
        (two_sided_server, "92", "There is no user 92", [f"user {LARGE}"]),
        (two_sided_server, "3", "There is no user 3", ["film 3"]),
        (article_server, "einstienium", "There is no vertex einstienium", ["Einsteinium"]),
        (article_server, "c#", "There is no vertex c#", ["C", "C++"]),
        (article_server, "newton", "There is no vertex newton", ["Isaac_Newton"]),
    ]:
        page.open(server)
        page.find(RESULTS)
        page.press(typed, Keys.ENTER)
        page.wait_for("h1", [heading])
        assert page.each(RESULTS) == near
    page.find(RESULTS).click()
    page.wait_for("h1", ["Most similar to Isaac_Newton"])


def test_the_list_follows_a_new_index(page, tmp_path):
    with oocsimrank.convert(star(2), tmp_path / "graph.zarr") as graph:
        graph.build_index()
        with serving(tmp_path / "graph.zarr") as server:
            page.open(server, source=1)
            page.wait_for("#why-title", ["Why they score about 0.60"])
            for decay, action in (
                (0.8, "dispatchEvent(new Event('focus'))"),
                (0.5, "results.firstChild.click()"),
            ):
                graph.build_index(decay=decay, force=True)
                page.browser.execute_script(action)
                page.wait_for("#results data", [f"{decay:.3f}"])
                page.wait_for("#why-title", [f"Why they score about {decay:.2f}"])
                assert f"decay {decay}" in page.find("#facts").text


def test_a_narrow_screen_cuts_no_name_off(page, article_server):
    metrics = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": True}
    page.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    try:
        page.open(article_server, source=PEOPLE[-1], target=PEOPLE[-2])
        page.find(MEETINGS)
        names = f"html, h1, {RESULTS}, .ends strong, {MEETINGS}"
        assert set(page.each(names, "element.scrollWidth <= Math.min(390, element.clientWidth)")) == {True}
    finally:
        page.browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_back_returns_to_the_place_in_the_list(page, article_server):
    similar = ranking(article_server, source="C", k=60)
    page.open(article_server, source="C", k=60)
    page.find(MEETINGS)
    page.find("#results li:nth-child(50) a").click()
    for keys, row in (([], 49), ([Keys.DOWN], 50)):
        page.wait_for(".ends strong", [similar[49], "Édouard_Manet"])
        page.browser.back()
        page.wait_for(":focus bdi", [similar[49]])
        assert page.each(":focus", "scrollY > 0 && element.getBoundingClientRect().top < innerHeight") == [
            True
        ]
        page.press(*keys, Keys.ENTER)
        page.wait_for("h1 bdi", [similar[row]])


def test_an_old_row_cannot_be_paired_with_a_new_source(page, server):
    page.open(server, source="Pesto")
    page.find(MEETINGS)
    page.browser.execute_script(HOLD_RANKINGS)
    page.find("[data-target=Aioli] a").click()
    page.press(Keys.DOWN)
    ActionChains(page.browser).click(page.find("[data-target=Pistou] button")).perform()
    assert page.state == {"source": "Aioli"}
    page.browser.execute_script("release()")
    page.wait_for(".ends strong", ["Aioli", ranking(server, source="Aioli", normalize=True)[0]])


def test_names_are_searched_and_shown_in_the_place_of_labels(page, named_server):
    page.open(named_server, side="film")
    page.wait_for(RESULTS, list(TITLES.values()))
    page.press("toy story (1995)", Keys.ENTER)
    page.wait_for(RESULTS, [TITLES[2], TITLES[3]])
    assert page.state["source"] == "1"
    page.browser.refresh()
    page.wait_for(".ends strong", [f"film {TITLES[1]}", f"film {TITLES[2]}"])
    assert {"user Ann", "user 2"} <= set(page.each(MEETINGS)) and TITLES[1] in page.browser.title
    page.press("/", "ameli")
    page.wait_for(SUGGESTIONS, [TITLES[2]])
