"""Tables, results and progress, in a terminal and in a notebook."""

import json
import random
import sys
import unicodedata
import warnings
from collections import Counter
from xml.etree import ElementTree

import pytest
from analysis_data import documents, held_out, train

from hf_sabpe import new_tokenizer
from hf_sabpe._progress import report_progress
from hf_sabpe._table import COUNT, TOKEN, Column, Shown, Table
from hf_sabpe._text import text_table
from hf_sabpe.analysis import audit, compare, pruning_curve, train_and_check
from hf_sabpe.corpus import Account
from hf_sabpe.report import Report, _plots

HOSTILE = "<script>$x$ & \x1b[2J</script>"


def columns_taken(line):
    return sum(2 if unicodedata.east_asian_width(char) == "W" else 1 for char in line)


class Result(Shown):
    def _blocks(self):
        columns = [Column("token", "Token", TOKEN), Column("n", HOSTILE, COUNT)]
        return ["word " * 40 + HOSTILE, "", Table(columns, []), Table(columns, [(" <b>", 1234)])]


@pytest.mark.parametrize("seed", range(40))
def test_any_table_fits_80_columns_and_loses_nothing(seed):
    rng = random.Random(seed)

    def text(letters):
        return "".join(rng.choices(letters, k=rng.choice([0, 3, 8, 30, 120])))

    count = rng.randint(2, 12)
    header, *rows = ([text("ab "), *(text("xy大 ") for _ in range(count - 1))] for _ in range(4))
    shown = text_table(header, rows)
    assert max(map(columns_taken, shown.splitlines())) <= 80
    given = Counter("".join(cell for row in (header, *rows) for cell in row))
    assert [shown.count(char) for char in "xy大"] == [given[char] for char in "xy大"]
    assert shown.count("a") >= given["a"]


def test_wide_characters_keep_columns_aligned():
    lines = text_table(["Token", "F"], [("大小", 1), ("ab", 22)]).splitlines()
    assert len(set(map(columns_taken, lines))) == 1


def test_a_result_is_wrapped_text_in_a_terminal():
    text = str(Result())
    assert max(map(len, text.splitlines())) <= 80
    assert "\x1b" not in text
    assert text.count("\n\n") == 1
    assert text.split()[-3:] == ['"', '<b>"', "1,234"]


def test_a_result_is_escaped_html_in_a_notebook():
    page = ElementTree.fromstring(f"<div>{Result()._repr_html_()}</div>")
    assert {element.tag for element in page.iter()}.isdisjoint({"script", "b"})
    assert [cell.text for cell in page.iter("td")] == ['" <b>"', "1,234"]
    assert not any("$x$" in text for text in page.itertext())


def test_a_notebook_gets_the_head_of_a_long_table():
    html = Table([Column("n", "N", COUNT)], [(n,) for n in range(5000)])._repr_html_()
    assert (html.count("<td"), "of 5,000 rows" in html) == (50, True)


def test_progress_never_falls_and_names_its_round(terminal):
    for style in ("json", "indicatif"):
        with report_progress("merge", 100, style) as advance:
            advance(90)
            advance(10, 2)
    *lines, bar = terminal.readouterr().err.split("\n", 2)
    assert [(line["current"], line.get("round")) for line in map(json.loads, lines)] == [(90, None), (90, 2)]
    last = bar.split("\r")[-1]
    assert "round 2" in last
    assert "90/100" in last


def test_a_warning_gets_a_line_of_its_own_above_the_bar(capsys, monkeypatch):
    def show(message, *_):
        print(message, file=sys.stderr)

    monkeypatch.setattr(warnings, "showwarning", show)
    warnings.simplefilter("always")
    with report_progress("merge", 100, True):
        warnings.warn("careful", stacklevel=1)
    line = capsys.readouterr().err.split("\n")[0]
    assert line.split("\r")[-1] == "careful"
    assert warnings.showwarning is show


def test_every_result_has_a_table_for_notebooks():
    tokenizer, trainer = train(400, priority="F*logR*L")
    comparison = compare({"<b>": tokenizer}, held_out())
    check = train_and_check(trainer, new_tokenizer(), documents())
    curve = pruning_curve(tokenizer, [399], held_out())
    for result in (
        comparison,
        comparison.evaluations["<b>"],
        Report(comparison),
        check,
        curve,
        trainer.history,
    ):
        page = ElementTree.fromstring(f"<div>{result._repr_html_().replace('<br>', '<br/>')}</div>")
        assert page.find("table/tbody/tr/td") is not None
        assert max(map(len, str(result).splitlines())) <= 80


def test_an_account_shows_in_a_notebook_with_names_as_text():
    account = Account(2, 6, 2, 1, largest={"<b>": 4, "other": 2})
    page = ElementTree.fromstring(account._repr_html_().replace("<br>", "\n"))
    assert page.text == str(account) and "<b>" in page.text


def test_panels_that_are_compared_share_their_scale():
    lengths = {"a": {"CamelCase": {2: 900}, "snake_case": {2: 3}}}
    tokenizer = train()[0]
    probabilities = (compare({"a": tokenizer}, held_out()), ["a"], {"a": audit(tokenizer, documents())})
    for figure in (
        _plots.name_lengths(lengths),
        _plots.token_probabilities(*probabilities),
    ):
        first, second = figure.axes
        assert (first.get_xlim(), first.get_ylim()) == (second.get_xlim(), second.get_ylim())
