"""Tokens that would be taken for a byte, and so would corrupt text."""

from collections.abc import Iterable
from dataclasses import replace

from tokenizers import Regex, pre_tokenizers

from hf_sabpe._errors import ConfigError
from hf_sabpe.counts import Pipeline
from hf_sabpe.vocabulary import Json, is_byte_level, is_fallback_model

# All that the `ByteFallback` decoder reads as a byte: it takes small letters and a sign too.
FALLBACK_SPELLING = r"\A<0x[+\h]\h>\z"


def check_added_tokens(config: Json, tokens: Iterable[Json]) -> None:
    """Refuse an added token that spells bytes. It would take their id, or decode as them."""
    alphabet = set(pre_tokenizers.ByteLevel.alphabet()) if is_byte_level(config) else set()
    not_fallback = pre_tokenizers.Split(Regex(FALLBACK_SPELLING), "removed").pre_tokenize_str
    for token in tokens:
        content = token["content"]
        if alphabet.issuperset(content) and not content.isascii():
            raise ConfigError(
                f"The added token {content!r} would corrupt text: a byte-level tokenizer spells other bytes "
                "with these characters, and decodes them so. Write it in ASCII, such as '<|section|>'."
            )
        if len(content) == 1 and token["single_word"] and token["special"]:
            raise ConfigError(
                f"The special token {content!r} would share its id with that character inside words, which "
                "decoding would then skip. Drop single_word, or choose a longer token."
            )
        if is_fallback_model(config) and not not_fallback(content):
            raise ConfigError(
                f"The added token {content!r} would decode as a byte. Name it otherwise. The byte tokens "
                "themselves are <0x00> to <0xFF>, in capitals."
            )


def could_look_up_a_byte(config: Json, pipeline: Pipeline) -> bool:
    """Tell whether `ignore_merges` would take the word `<0x41>` for a fallback byte."""
    if not (is_fallback_model(config) and config["model"]["ignore_merges"]):
        return False
    splitter = replace(pipeline, added_tokens=[]).splitter()
    return any("<0x41>" in splitter.words(text) for text in ("<0x41>", "a <0x41> b", "a\n<0x41>\nb"))
