"""Extending a tokenizer that splits nothing, as Mistral's and Gemma's do, and banning tokens."""

import re
from collections import Counter

import pytest
from tokenizers import Regex, Tokenizer, decoders, models, normalizers, pre_tokenizers
from training import code_rows, emitted, train, train_quietly

from hf_sabpe import CountsError, SabpeWarning, SourceAttributedBpeTrainer, WordCounts, count_words
from hf_sabpe.analysis import audit, prune

ROWS = [(text[:3000], repo, language) for text, repo, language in code_rows()]
SENTENCEPIECE = r"▁+(?=▁)|▁?\p{L}+|\d|▁?[^▁\p{L}\d\n]+|\n|▁"


def base(style, split=SENTENCEPIECE):
    """Trained with a split, which is then taken away."""
    tokenizer = Tokenizer(models.BPE({f"<0x{b:02X}>": b for b in range(256)}, [], byte_fallback=True))
    tokenizer.normalizer = normalizers.Replace(" ", "▁")
    tokenizer.pre_tokenizer = pre_tokenizers.Split(Regex(split), "isolated")
    tokenizer.decoder = decoders.Sequence([decoders.Replace("▁", " "), decoders.ByteFallback()])
    train(ROWS[::2], tokenizer, priority="F", vocab_size=1500, max_token_length=9)
    if style == "mistral":
        tokenizer.normalizer = normalizers.Sequence([])
        tokenizer.pre_tokenizer = pre_tokenizers.Metaspace(prepend_scheme="first", split=False)
    else:
        tokenizer.pre_tokenizer = pre_tokenizers.Split(" ", "merged_with_previous")
    return tokenizer


def extend(tokenizer, data=ROWS, by=400, **options):
    old = tokenizer.get_vocab()
    SourceAttributedBpeTrainer(len(old) + by, show_progress=False, **options).extend(tokenizer, data)
    return set(tokenizer.get_vocab()) - set(old)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("style", ["mistral", "gemma"])
def test_new_tokens_keep_the_habits_of_the_old_and_the_pipeline_stays(style):
    tokenizer = base(style)
    pipeline = tokenizer.to_str().partition('"model"')[0]
    new = extend(tokenizer)
    assert len(new) == 400
    assert [t for t in new if not re.fullmatch(r"▁+|▁?[^\W\d_]+|▁?(?:[^\w▁\n]|_)+", t) or len(t) > 8] == []
    assert tokenizer.to_str().partition('"model"')[0] == pipeline


def test_a_habit_that_the_base_lacks_is_not_imposed():
    new = extend(
        base("mistral", SENTENCEPIECE.replace(r"|\d|", r"|\d+|")), [("x 90817263", r) for r in "ab"], 3
    )
    assert any(re.fullmatch(r"\d\d+", token) for token in new)


@pytest.mark.parametrize("style", ["mistral", "gemma"])
def test_counts_are_of_words_and_give_the_encoders_own_figures(style, tmp_path):
    tokenizer = base(style)
    count_words(tokenizer, ROWS).save(tmp_path / "a.counts")
    counts = WordCounts.load(tmp_path / "a.counts")
    assert len(counts) > 20 * len(ROWS)
    extend(tokenizer, counts)
    assert Counter(dict(enumerate(counts.token_usage(tokenizer).emitted))) == emitted(tokenizer, ROWS)
    with pytest.raises(CountsError, match="where another tokenizer has no token"):
        counts.token_usage(base(style, r"[^\n]+|\n"))


def test_a_split_that_finds_nothing_to_cut_is_noticed():
    tokenizer = Tokenizer(models.BPE())
    tokenizer.normalizer = normalizers.Replace(" ", "▁")
    tokenizer.pre_tokenizer = pre_tokenizers.Split(" ", "merged_with_previous")
    with pytest.warns(SabpeWarning, match="each document is one word"):
        train([("a b c", "a"), ("a b c", "b")], tokenizer, vocab_size=5)


@pytest.mark.parametrize("banned", [" self", "Ġself", b" self"])
def test_a_banned_token_is_not_made(banned):
    tokenizer, _ = train(ROWS, vocab_size=500, banned_tokens=[banned])
    assert tokenizer.get_vocab_size() == 500
    assert "Ġself" in train(ROWS, vocab_size=500)[0].get_vocab().keys() - tokenizer.get_vocab().keys()


def test_pruned_tokens_come_back_unless_they_are_banned():
    original, _ = train(ROWS, vocab_size=600, priority="F")
    risky = audit(original, ROWS, show_progress=False).tokens[-20:]
    removed = {original.id_to_token(row.id) for row in risky}
    assert extend(prune(original, tokens=risky).tokenizer, by=20, priority="F") == removed
    assert (
        not extend(prune(original, tokens=risky).tokenizer, by=20, priority="F", banned_tokens=risky)
        & removed
    )


def test_a_ban_that_cannot_hold_is_named():
    tokenizer, _ = train_quietly(ROWS, vocab_size=500)
    with pytest.warns(SabpeWarning, match="2 of banned_tokens, such as ' self'"):
        extend(tokenizer, by=5, banned_tokens=[" self", "a", "no such thing"])


def test_a_ban_is_spelled_as_the_vocabulary_spells_spaces():
    token = max(token for token in extend(base("mistral")) if re.fullmatch("▁[a-z]+", token))
    assert token not in extend(base("mistral"), banned_tokens=[token.replace("▁", " ")])
