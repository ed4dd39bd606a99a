"""The report in headless Chromium."""

import json
import shutil

import pytest
from analysis_data import HOSTILE, documents, held_out, indicator_table, train
from prerequisites import require
from selenium import webdriver

from hf_sabpe.analysis import compare
from hf_sabpe.report import build_report

BASELINE, RIVAL = "<img src=x onerror=alert(1)>", r"$\frac$ & co"
FLAGS = [
    "--headless=new",
    "--no-sandbox",  # Chromium refuses to run as root with it, as in most CI containers.
    "--disable-dev-shm-usage",
    "--disable-gpu",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--remote-debugging-pipe",
    "--window-size=1200,900",
]


@pytest.fixture(scope="module")
def subject(tmp_path_factory):
    """A report with every section, in which hostile text names tokens, repositories and languages."""
    corpus = [(text, HOSTILE[0] if repo == "train/r0" else repo, lang) for text, repo, lang in documents()]
    unseen = [(text, repo, HOSTILE[4] if lang == "Go" else lang) for text, repo, lang in held_out()]
    plain, attributed = (train(corpus=corpus, priority=priority)[0] for priority in ("F", "F*logR*L"))
    for tokenizer in (plain, attributed):
        tokenizer.add_tokens(HOSTILE)
    table = indicator_table(plain, {plain.id_to_token(600): 0.1, HOSTILE[0]: 0.2})
    comparison = compare({BASELINE: plain, RIVAL: attributed}, unseen)
    report = build_report(comparison, unseen, train_data=corpus, undertrained={BASELINE: table})
    return report, report.save(tmp_path_factory.mktemp("report") / "report.html")


@pytest.fixture(scope="module")
def browser():
    chromium, driver_path = shutil.which("chromium"), shutil.which("chromedriver")
    require(chromium and driver_path, "apt install chromium chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in FLAGS:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SE_OFFLINE", "true")
        patch.setenv("SE_AVOID_STATS", "true")
        with webdriver.Chrome(options, webdriver.ChromeService(executable_path=driver_path)) as driver:
            yield driver


@pytest.fixture
def page(browser, subject):
    """The opened report. After each test the console must be empty and nothing but the file requested."""
    browser.get("about:blank")
    browser.get_log("performance")
    address = subject[1].as_uri()
    browser.get(address)
    yield browser
    assert browser.get_log("browser") == []
    events = (json.loads(entry["message"])["message"] for entry in browser.get_log("performance"))
    requests = {e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"}
    assert {url for url in requests if not url.startswith("data:")} == {address}


def each(page, selector, expression="e.textContent"):
    return page.execute_script(
        f"return [...document.querySelectorAll(arguments[0])].map(e => {expression})", selector
    )


def search(page, query):
    box = page.find_element("id", "query")
    box.clear()
    box.send_keys(query)
    return each(page, "#token-table tbody code")


def test_the_verdict_comes_first_and_every_section_is_drawn(page, subject):
    assert each(page, "section", "e.id") == [
        *("verdict", "results", "rare-tokens", "sample", "languages", "at-risk", "dropped-and-added"),
        *("under-trained", "merge-history", "vocabulary", "token-probabilities", "pruning", "tokens"),
    ]
    assert each(page, "nav a", "e.hash.slice(1)") == each(page, "section", "e.id")
    assert each(page, "h1 .line") == subject[0].verdict.splitlines()[:2]
    closed = each(page, "section:has(> details:not([open]) img)", "e.id")
    assert closed == ["merge-history", "vocabulary", "token-probabilities", "pruning"]
    assert each(page, "img", "e.naturalWidth > 500") == [True] * 12
    assert each(page, "html", "e.scrollWidth <= e.clientWidth") == [True]


def test_search_finds_what_the_vocabulary_holds(page, subject):
    audit = subject[0].audits[BASELINE]
    assert search(page, "qz") == [t.token.decode() for t in audit.tokens if b"qz" in t.token.lower()] != []
    assert search(page, "train/r3") == [t.token.decode() for t in audit.tokens if t.repository == "train/r3"]
    assert search(page, "no such thing") == []
    assert each(page, "#matches") == ["0 of 706"]


def test_filtering_sorting_paging_and_switching(page, subject):
    assert len(each(page, "#token-table tbody tr")) == 200
    page.find_element("id", "more").click()
    assert len(each(page, "#token-table tbody tr")) == 400
    page.find_element("id", "at-risk-only").click()
    page.find_element("css selector", "#tokenizer option:nth-child(2)").click()
    page.find_element("xpath", "//*[@id='token-table']//button[.='F']").click()
    risky = sorted(subject[0].audits[RIVAL].at_risk(), key=lambda token: -token.frequency)
    assert each(page, "#token-table tbody td:nth-child(2)") == [str(token.id) for token in risky] != []


def test_hostile_text_stays_text(page):
    assert page.execute_script("return window.hacked") is None
    assert len(each(page, "script")) == 2
    assert each(page, "#tokenizer option") == [BASELINE, RIVAL]
    assert HOSTILE[0] in each(page, "#at-risk td")
    assert HOSTILE[4] in each(page, "#languages th")
    for shown in (HOSTILE[0], "<!--<script>", "=1+1", "$x$", r"\x1b[31m", r"\xe4"):
        assert shown in search(page, shown)


def test_no_table_is_clipped_in_a_window_of_1100_pixels(browser, tmp_path):
    """With the paper's 18 languages, long names, and long tokens."""
    owner = "an-organisation-with-a-long-name/and-a-repository-with-a-longer-one-"
    corpus = [(text + " " + "Veryverylong" * 6, owner + repo, lang) for text, repo, lang in documents()]
    unseen = [(text, repo, f"Language{number}") for number, (text, repo, _) in enumerate(held_out())]
    names = {"F": "checkpoints/tokenizers/plain-bpe-32768-gpt4", "F*logR*L": "F*log(R+1)*L, skip L<4"}
    tokenizers = {name: train(corpus=corpus, priority=priority)[0] for priority, name in names.items()}
    report = build_report(compare(tokenizers, unseen), unseen, train_data=corpus)
    window = {"width": 1100, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", window)
    try:
        browser.get(report.save(tmp_path / "report.html").as_uri())
        each(browser, "details", "e.open = true")
        browser.find_element("id", "at-risk-only").click()
        assert len(each(browser, "#languages th", "e.textContent.startsWith('Language') || null")) > 2 * 18
        assert max(each(browser, "html, .scroll, td", "e.scrollWidth - e.clientWidth")) == 0
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_the_sample_is_held_out_lines_as_each_tokenizer_cuts_them(page, subject):
    for name, block in zip((BASELINE, RIVAL), ("2", "4"), strict=True):
        spans = f"#sample > div:nth-of-type({block}) > span"
        text = "".join(each(page, spans)).replace("\\n", "\n").encode().decode("unicode_escape")
        text = text.encode("latin-1").decode()
        lines = {line for document in held_out() for line in document.text.splitlines()}
        assert len(text.splitlines()) == 4 and set(text.splitlines()) <= lines
        tokenizer = subject[0].comparison.candidates[name].tokenizer
        assert each(page, spans, "+e.title") == tokenizer.encode(text).ids


def test_a_phone_gets_legible_plots_and_whole_words(page):
    phone = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": True}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    try:
        page.refresh()
        each(page, "section > details:has(img, dl)", "e.open = true")
        assert each(page, "html", "e.scrollWidth") == [390]
        # A plot has 140 pixels to the inch, so at this scale its 9-point text is over 9 pixels high.
        assert min(each(page, "img", "e.clientWidth / e.naturalWidth")) > 0.52
        count = "new Set([...r.getClientRects()].map(box => box.top)).size"
        lines = f"(r => (r.selectNodeContents(e), {count}))(new Range)"
        assert max(each(page, "td.text, td code, .whole", lines)) == 1
        assert "F is the frequency" in page.find_element("css selector", "#verdict dl").text
    finally:
        page.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
