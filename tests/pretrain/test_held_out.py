"""What a model is measured on it is not trained on, and a marker in a document is text."""

import warnings
from pathlib import Path

import pytest
from analysis_data import documents
from tokenizers import AddedToken

from hf_sabpe import Corpus, CorpusError, SabpeWarning
from hf_sabpe.pretrain import DocumentEncoder, Documents, pretrain_llama

ROWS = documents()
MARKERS = ["<|im_end|>", "<|pad|>", "<|fim_middle|>", "<tool_call>"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def seen(monkeypatch):
    """The texts that are encoded: first the held-out ones, and then those to train on."""
    calls, encode = [], DocumentEncoder.joined
    monkeypatch.setattr(
        DocumentEncoder, "joined", lambda own, texts: calls.append(texts) or encode(own, texts)
    )
    return calls


def repositories(texts):
    return {repo for text, repo, _ in ROWS if text in texts}


def card():
    return Path("out/README.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("shuffle_bytes", [10**6, 20_000])
def test_whole_repositories_are_held_out(shuffle_bytes):
    training = Documents(Corpus(ROWS), seed=1, buffer_bytes=shuffle_bytes, parts=2)
    sample = training.hold_out(2000)
    assert repositories(sample.texts) == sample.repositories and len(sample.repositories) == 1
    assert sorted(training.shuffled(0)) == sorted(
        row.text for row in ROWS if row.repo not in sample.repositories
    )


def test_prose_beside_code_is_held_out_by_documents():
    prose = [f"Article {number} is on the history of writing." * 20 for number in range(100)]
    training = Documents(Corpus(ROWS, Corpus(prose, prose=True)), seed=1, buffer_bytes=10**6, parts=1)
    sample = training.hold_out(10_000)
    assert repositories(sample.texts) == sample.repositories != set() and {*sample.texts} & {*prose}
    assert {*sample.texts}.isdisjoint(training.shuffled(0))


@pytest.mark.parametrize("eval_data", [None, ROWS[:1]], ids=["default", "overlapping"])
def test_a_run_trains_on_no_held_out_repository(tokenizer, quick, seen, eval_data):
    result = pretrain_llama(tokenizer, ROWS, "out", eval_data=eval_data, **quick)
    held_out, trained_on = repositories(seen[0]), repositories(seen[1])
    assert (len(held_out), len(trained_on), result.held_out_repositories) == (1, 9, 1)
    assert held_out.isdisjoint(trained_on) and "flatters" not in card()


def test_eval_data_that_leaves_nothing_is_refused(tokenizer, quick):
    with pytest.raises(CorpusError, match=r"Nothing is left to train on.*other repositories"):
        pretrain_llama(tokenizer, ROWS, "out", eval_data=ROWS[::3], **quick)


@pytest.mark.parametrize("name", [None, "mine"])
@pytest.mark.parametrize("has_eval_data", [False, True])
def test_without_names_documents_are_held_out_and_the_card_says_so(
    tokenizer, quick, seen, name, has_eval_data
):
    rows = [(text, name) if name else text for text, *_ in ROWS]
    result = pretrain_llama(tokenizer, rows, "out", eval_data=rows[:2] if has_eval_data else None, **quick)
    assert {*seen[0]}.isdisjoint(seen[1]) and len(seen[0]) + len(seen[1]) == len(rows)
    assert result.held_out_repositories == 0 and "Single documents were held out" in card()


@pytest.fixture
def marked(tokenizer):
    tokenizer.add_special_tokens(MARKERS[:2])
    tokenizer.add_tokens(
        [AddedToken(token, normalized=False) for token in (*MARKERS[2:], "<table>", "\t\t\t")]
    )
    return tokenizer


@pytest.mark.parametrize("formatted", [False, True])
def test_markers_are_text_unless_the_data_is_formatted(marked, formatted):
    text = f"STOPS = {[*MARKERS, '<|endoftext|>', '<table>']}\n\t\t\t"
    (ids,) = DocumentEncoder(marked, formatted=formatted).encode([text])
    added = [marked.id_to_token(at) for at in ids[1:].tolist() if at in marked.get_added_tokens_decoder()]
    assert added == [*MARKERS * formatted, "<table>", "\t\t\t"]
    assert marked.decode(ids[1:].tolist(), skip_special_tokens=False) == text


def test_a_run_that_meets_many_markers_names_the_option(marked, quick):
    chats = [(text.replace("\n", "<|im_end|>"), repo) for text, repo, _ in ROWS]
    with pytest.warns(SabpeWarning, match=r"'<\|im_end\|>'.*formatted=True \(--formatted\)"):
        as_text = pretrain_llama(marked, chats, "text", **quick)
    with warnings.catch_warnings():
        warnings.simplefilter("error", SabpeWarning)
        as_ids = pretrain_llama(marked, chats, "ids", formatted=True, **quick)
        pretrain_llama(marked, [chats[0][0][:200], *(row.text for row in ROWS)], "few", **quick)
    assert as_ids.bits_per_byte < as_text.bits_per_byte
    assert pretrain_llama(marked, chats, "ids", resume=True, **quick).summary() == as_ids.summary()
