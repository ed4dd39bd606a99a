"""A text as tokenizers cut it, against the library's own encoding."""

import io
import json
import re
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import pytest
from analysis_data import HOSTILE, command_runner, train
from tokenizers import Tokenizer, models, pre_tokenizers

from hf_sabpe import ConfigError, save_pretrained
from hf_sabpe.inspection import show

TEXTS = ["    bado = café(中文, 101)\r\n\tx\n\n", "a \\n b│c|d", "\x00\x1b[2J\u202e\u2028🙂", *HOSTILE]


@pytest.fixture(scope="module")
def tokenizers():
    return {"large": train(700)[0], "small": train(280)[0]}


@pytest.fixture
def run(tokenizers, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, tokenizer in tokenizers.items():
        save_pretrained(tokenizer, name)
    return command_runner(capsys)


def read_back(spelled):
    """The bytes that a token's spelling stands for."""

    def value(found):
        escape = found[0].decode()
        return (
            bytes([int(escape[2:], 16)])
            if escape[1] == "x"
            else escape.encode().decode("unicode_escape").encode()
        )

    return re.sub(rb"\\(x..|u....|U.{8}|.)", value, spelled.encode())


@pytest.mark.parametrize("text", TEXTS)
def test_the_bars_stand_between_the_librarys_tokens_and_nothing_is_lost(tokenizers, text):
    cuts = show(tokenizers, text)
    for block, (name, tokenizer) in zip(str(cuts).split("\n\n"), tokenizers.items(), strict=True):
        title, *lines = block.split("\n")
        pieces = [piece for line in lines for piece in line.split("│")[1:-1]]
        assert cuts.ids[name] == tokenizer.encode(text).ids
        assert title == f"{name}: {len(pieces)} tokens" and len(pieces) == len(cuts.ids[name])
        assert b"".join(map(read_back, pieces)) == text.encode()
        assert all(line.isprintable() for line in lines)


def test_each_line_of_the_text_gets_a_line(tokenizers):
    assert str(show({"t": tokenizers["small"]}, "x\ny")) == "t: 3 tokens\n│x│\\n│\n│y│"
    assert str(show({"t": tokenizers["small"]}, "")) == "t: 0 tokens"


@pytest.mark.parametrize("text", TEXTS)
def test_a_notebook_gets_the_same_tokens_as_text(tokenizers, text):
    class Page(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.add(tag)
            ids.extend(int(value) for name, value in attributes if name == "title")

        def handle_data(self, data):
            shown.append(data)

    tags, ids, shown, name = set(), [], [], HOSTILE[0]
    cuts = show({name: tokenizers["large"]}, text)
    Page().feed(cuts._repr_html_())
    assert tags <= {"div", "span", "br"} and ids == cuts.ids[name]
    assert "".join(shown) == str(cuts).replace("│", "").replace("\n", "")


def test_padding_truncation_and_other_models_change_nothing():
    tokenizer = Tokenizer(models.WordPiece({"[UNK]": 0, "ab": 1, "##c": 2}))
    tokenizer.pre_tokenizer = pre_tokenizers.Whitespace()
    tokenizer.enable_padding(length=9)
    tokenizer.enable_truncation(1)
    assert show(tokenizer, "abc z").tokens == {"tokenizer 1": [b"ab", b"c", b"[UNK]"]}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_flag_a_file_and_a_pipe_give_the_same(run, monkeypatch, encoding):
    text = "bado = café(1)\r\nreturn x\n"
    expected = run(f"show large small --text '{text}'").out
    assert expected == f"{show(['large', 'small'], text)}\n"
    Path("a.py").write_bytes(text.encode(encoding))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode(encoding))))
    assert run("show large small --file a.py").out == run("show large small").out == expected


def test_colour_is_for_terminals_and_adds_nothing_else(run, monkeypatch, tokenizers):
    monkeypatch.delenv("NO_COLOR", raising=False)
    monkeypatch.setenv("TERM", "xterm")
    plain, coloured = (run(f"show large --text 'a = b' {flag}").out for flag in ("", "--color always"))
    assert re.sub(r"\x1b\[[\d;]+m", "", coloured) == plain != coloured
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert run("show large --text 'a = b'").out == coloured
    monkeypatch.setenv("NO_COLOR", "1")
    assert run("show large --text 'a = b'").out == plain
    found = json.loads(run("show large --text 'a =' --json").out)
    assert found == {"large": {"ids": tokenizers["large"].encode("a =").ids, "tokens": ["a", " ="]}}


def test_a_pipe_without_the_bar_gets_another(run, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    command = [sys.executable, "-m", "hf_sabpe", "show", "small", "--text", "x|y"]
    assert subprocess.check_output(command).splitlines()[1] == rb"|x|\x7c|y|"


def test_bad_input_is_refused_and_its_remedy_works(run, monkeypatch, tokenizers):
    Path("old.py").write_bytes("x = 'café'".encode("cp1252"))
    assert "see its byte 8. Save it as UTF-8" in run("show large --file old.py", 1).err
    Path("old.py").write_bytes("x = 'café'".encode())
    assert r"caf\xc3\xa9" in run("show large --file old.py").out.replace("│", "")
    assert "Check the path" in run("show large --file none.py", 1).err
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    assert "Give --text TEXT" in run("show large", 1).err
    for given, text, message in [
        ([], "x", "at least one"),
        ([str.split], "x", "no Tokenizer"),
        ("large", "\ud800", "surrogate"),
    ]:
        with pytest.raises(ConfigError, match=message):
            show(given, text)


def test_too_much_text_is_refused_without_being_read(run, tokenizers, monkeypatch):
    with open("huge.py", "wb") as file:
        file.truncate(2**32)
    assert "huge.py has over 4 MiB" in run("show small --file huge.py", 1).err
    with open("huge.py") as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert "head -n" in run("show small", 1).err and file.tell() < 2**23
    with pytest.raises(ConfigError, match="over 4 MiB"):
        show(tokenizers, "é" * (2**21 + 1))


@pytest.mark.parametrize("source", ["small", "small/tokenizer.json", "other.json"])
def test_a_file_in_the_format_of_tokenizers_1_is_named_as_such(run, source):
    spec = json.loads(Path("small/tokenizer.json").read_bytes()) | {"version": "2.0"}
    for name in ("small/tokenizer.json", "other.json"):
        Path(name).write_text(json.dumps(spec))
    assert "format 2.0, which tokenizers 1.0 writes" in run(f"show {source} --text a", 1).err
