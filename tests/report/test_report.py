import csv
import re
from xml.etree import ElementTree

import pytest
from analysis_data import HOSTILE, documents, handmade, held_out, stock, train
from matplotlib import rc_context
from matplotlib.image import imread

from hf_sabpe import ConfigError, SabpeWarning
from hf_sabpe._figures import new_figure, plot_label
from hf_sabpe.analysis import audit, compare, train_sweep
from hf_sabpe.report import Report, build_report, save_figure

BYTES, PAIRS = handmade([]), handmade(["a b"])


@pytest.mark.parametrize(
    ("tokenizers", "texts", "sentence"),
    [
        ([BYTES, PAIRS], ["ab", "ab"], "tokenizer 2 compresses 100.00% better"),
        ([PAIRS, BYTES], ["ab", "ab"], "tokenizer 2 compresses 50.00% worse"),
        ([BYTES, PAIRS], ["ab", "cd"], "tokenizer 2 ties"),
        ([BYTES, BYTES, PAIRS], ["ab", "ab"], "tokenizer 3 compresses"),
        ([PAIRS], ["ab"], "tokenizer 1 packs 2.000 bytes"),
    ],
)
def test_the_verdict_follows_the_interval(tokenizers, texts, sentence):
    corpus = [(text, f"repo{number}") for number, text in enumerate(texts)]
    assert sentence in Report(compare(tokenizers, corpus)).verdict.splitlines()[0]


def test_the_verdict_names_what_weakens_it():
    verdict = Report(compare([BYTES, PAIRS], ["ab"])).verdict
    assert "differ in size" in verdict
    assert "no confidence interval" in verdict


def test_training_data_reveals_an_overlap_that_the_tokenizer_does_not_know():
    comparison = compare([stock()], documents()[:3])
    with pytest.warns(SabpeWarning, match="train/r0"):
        report = build_report(comparison, documents()[:3], train_data=iter(documents()))
    assert "also trained on" in report.verdict


def test_encoders_without_merges_or_a_vocabulary_get_the_sections_they_can(tmp_path):
    unigram = train_sweep(documents(), {"BPE": {}}, vocab_size=400, baselines=True).tokenizers["Unigram"]
    comparison = compare({"words": str.split, "unigram": unigram}, held_out())
    page = build_report(comparison, held_out(), train_data=documents()).save(tmp_path / "page.html")
    sections = re.findall('<section id="(.+?)"', page.read_text(encoding="utf-8"))
    assert sections == [
        "verdict",
        "results",
        "rare-tokens",
        "sample",
        "languages",
        "vocabulary",
        "token-probabilities",
        "tokens",
    ]


def test_export_writes_whole_tables_and_pictures_under_safe_names(tmp_path):
    found = audit(train()[0], documents())
    paths = Report(audits={"../up": found, "..\\UP": found}).export(tmp_path / "out")
    assert sorted(paths) == sorted(path for path in tmp_path.rglob("*") if path.is_file())
    assert {path.parent for path in paths} == {tmp_path / "out"}
    for name in ("at-risk-up.csv", "at-risk-up-2.csv"):
        with (tmp_path / "out" / name).open(newline="", encoding="utf-8") as file:
            assert len(list(csv.DictReader(file))) == len(found.at_risk()) > 25
    assert imread(tmp_path / "out" / "merge-history.png").std() > 0


@pytest.mark.filterwarnings("error")
def test_labels_are_drawn_as_they_are_spelled(tmp_path):
    labels = {**{text: text for text in HOSTILE[:5]}, "\x1b[31m": r"\x1b[31m", b"\xe4\xb8": r"\xe4\xb8"}
    labels |= {"中": r"\u4e2d", "_hidden": "_hidden", r"\$a$": r"\$a$"}
    figure, (axes,) = new_figure()
    for label in labels:
        axes.plot([0], label=plot_label(label))
    axes.legend()
    with rc_context({"svg.fonttype": "none"}):  # Text as text, so that it can be read back.
        save_figure(figure, tmp_path / "plot.svg")
    drawn = {text.text.strip() for text in ElementTree.parse(tmp_path / "plot.svg").iterfind(".//{*}text")}
    assert drawn >= set(labels.values())


def test_bad_options(tmp_path):
    comparison = compare({"a": BYTES}, ["ab"])
    for call, message in [
        (Report, "would be empty"),
        (lambda: Report(comparison, focus="a"), "is the baseline"),
        (lambda: Report(comparison, focus="b"), "No tokenizer is named 'b'"),
        (lambda: Report(comparison).export(tmp_path / "out", plot_format="gif"), "png or svg"),
        (lambda: Report(comparison).save(tmp_path), "it is a folder"),
        (lambda: build_report(comparison, iter(["ab"])), "one-pass"),
    ]:
        with pytest.raises(ConfigError, match=message):
            call()
    assert not list(tmp_path.iterdir())
