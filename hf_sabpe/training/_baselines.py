"""The stock Unigram and WordPiece trainers, set up to be compared fairly with a BPE."""

from collections.abc import Iterable, Sequence

from tokenizers import Regex, Tokenizer, decoders, models, pre_tokenizers, trainers

from hf_sabpe.vocabulary import new_tokenizer

BASELINES = ("Unigram", "WordPiece")

# WordPiece turns a longer word into one unknown token, which would pass for excellent compression.
_LONGEST_WORD = 100
# The usual `##` also occurs in code. This character is outside the byte-level alphabet.
_CONTINUES = "…"


def train_baseline(
    kind: str, texts: Iterable[str], *, pretokenizer: str, vocab_size: int, special_tokens: Sequence[str]
) -> Tokenizer:
    """Train one of `BASELINES` on a byte-level preset's words, so that it loses no text."""
    tokenizer = new_tokenizer(pretokenizer)
    alphabet = sorted(pre_tokenizers.ByteLevel.alphabet())
    options = {"vocab_size": vocab_size, "initial_alphabet": alphabet, "show_progress": False}
    if kind == "Unigram":
        tokenizer.model = models.Unigram()
        trainer = trainers.UnigramTrainer(special_tokens=list(special_tokens), **options)
        tokenizer.train_from_iterator(texts, trainer)
        return tokenizer

    chunks = pre_tokenizers.Split(Regex(f".{{1,{_LONGEST_WORD}}}"), "isolated")
    tokenizer.pre_tokenizer = pre_tokenizers.Sequence([tokenizer.pre_tokenizer, chunks])
    # The trainer adds a byte's continuing form only if it saw one. Declaring them all as special forces them
    # into the model, and a scratch tokenizer keeps them from being matched in text.
    scratch = Tokenizer(models.WordPiece(max_input_chars_per_word=_LONGEST_WORD))
    scratch.pre_tokenizer = tokenizer.pre_tokenizer
    reserved = [*special_tokens, *(_CONTINUES + char for char in alphabet)]
    trainer = trainers.WordPieceTrainer(
        special_tokens=reserved, continuing_subword_prefix=_CONTINUES, **options
    )
    scratch.train_from_iterator(texts, trainer)
    tokenizer.decoder = decoders.Sequence([decoders.Replace(_CONTINUES, ""), decoders.ByteLevel()])
    tokenizer.model = scratch.model
    tokenizer.add_special_tokens(list(special_tokens))
    return tokenizer
