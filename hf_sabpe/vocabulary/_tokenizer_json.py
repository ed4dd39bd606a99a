"""A tokenizer as the JSON of `tokenizer.json`, which is how the core receives it."""

import copy
import json
from collections.abc import Iterator
from typing import Any

from tokenizers import Tokenizer
from tokenizers.implementations import BaseTokenizer

from hf_sabpe._errors import ConfigError

Json = dict[str, Any]

FALLBACK_BYTES = {f"<0x{byte:02X}>": byte for byte in range(256)}
# GPT-2's alphabet, by byte: a printable Latin-1 byte stands for itself, and the others count up from U+0100.
_UNPRINTABLE = [*range(33), *range(127, 161), 173]
BYTE_CHARACTERS = [
    chr(256 + _UNPRINTABLE.index(byte) if byte in _UNPRINTABLE else byte) for byte in range(256)
]
AFFIXES = ("continuing_subword_prefix", "end_of_word_suffix")
_SEQUENCE_KEYS = ("normalizers", "pretokenizers", "processors", "decoders")


def unwrapped(tokenizer: Any) -> Any:
    """Return the `Tokenizer` inside one of `tokenizers.implementations`, and anything else as it is."""
    # The library offers no public way to it.
    return tokenizer._tokenizer if isinstance(tokenizer, BaseTokenizer) else tokenizer  # noqa: SLF001


def read_config(tokenizer: Tokenizer) -> Json:
    return parse_config(config_text(tokenizer))


def config_text(tokenizer: Tokenizer) -> str:
    if not isinstance(tokenizer, Tokenizer):
        raise ConfigError(
            f"Expected a tokenizers.Tokenizer, not {type(tokenizer).__name__}. Start from "
            "hf_sabpe.new_tokenizer(), or convert a transformers tokenizer with hf_sabpe.tokenizer_like() "
            "to train anew or hf_sabpe.load_tokenizer() to keep its vocabulary."
        )
    try:
        return str(tokenizer.to_str())
    except Exception as error:  # The library raises nothing narrower.
        raise ConfigError(
            f"This tokenizer cannot be serialised ({error}). A custom Python normalizer, pre-tokenizer or "
            "decoder cannot run in the Rust core or be saved: use built-in components, such as Split with a "
            "Regex, or prepare the texts before training."
        ) from error


def parse_config(text: str) -> Json:
    config: Json = json.loads(text)
    return config


def parse_outline(text: str) -> tuple[Json, str]:
    """Return all but the merges, which the library writes last.

    Also the JSON of what the model then lacks.
    """
    head, found, tail = text.rpartition(',"merges":[')  # Within a string, the quotes would be escaped.
    if not (found and tail.endswith("]}}")):
        return parse_config(text), "{}"
    return parse_config(head + "}}"), '{"merges":[' + tail[:-1]


def read_bpe_config(tokenizer: Tokenizer) -> Json:
    return require_bpe(read_config(tokenizer))


def require_bpe(config: Json) -> Json:
    if (kind := config["model"]["type"]) != "BPE":
        raise ConfigError(f"This tokenizer's model is {kind}, not BPE. Use a Tokenizer(models.BPE()).")
    return config


def steps(component: Json | None) -> Iterator[Json]:
    """Yield the steps of a normalizer, pre-tokenizer, post-processor or decoder, with sequences undone."""
    if component is None:
        return
    if component["type"] != "Sequence":
        yield component
        return
    for key in _SEQUENCE_KEYS:
        for step in component.get(key, ()):
            yield from steps(step)


def is_byte_level(config: Json) -> bool:
    parts = (*steps(config["normalizer"]), *steps(config["pre_tokenizer"]))
    return any(step["type"] == "ByteLevel" for step in parts)


def is_fallback_model(config: Json) -> bool:
    """Tell whether `<0x41>` stands for a byte, in encoding or in decoding."""
    decodes = any(step["type"] == "ByteFallback" for step in steps(config["decoder"]))
    return decodes or bool(config["model"].get("byte_fallback"))


def tokens_by_id(config: Json, *, added: bool) -> list[str]:
    """Return the vocabulary as a list, as long as the highest id needs.

    Ids not included hold the empty string.
    """
    vocabulary = config["model"]["vocab"]
    ids = [*vocabulary.values(), *(token["id"] for token in config["added_tokens"])]
    tokens = [""] * (max(ids, default=-1) + 1)
    for token in config["added_tokens"] if added else ():
        tokens[token["id"]] = token["content"]
    for text, index in vocabulary.items():
        tokens[index] = text
    return tokens


def token_references(config: Json) -> Iterator[tuple[str, Any, Any]]:
    """Yield (token, holder, key) for each id, `holder[key]`, in the post-processor and the padding."""
    for step in steps(config["post_processor"]):
        for role in ("cls", "sep"):
            if role in step:
                yield step[role][0], step[role], 1
        for _, special in sorted(step.get("special_tokens", {}).items()):
            for index, token in enumerate(special["tokens"]):
                yield token, special["ids"], index
    if padding := config["padding"]:
        yield padding["pad_token"], padding, "pad_id"


def untrained_config(config: Json) -> Json:
    """Return a copy without the vocabulary, but for fallback bytes, which training cannot learn."""
    model = config["model"]
    kept = [token for token in model["vocab"] if model["byte_fallback"] and token in FALLBACK_BYTES]
    empty = model | {"vocab": {token: at for at, token in enumerate(kept)}, "merges": []}
    return copy.deepcopy(config | {"model": empty})


def core_model(model: Json, tokens: list[str]) -> str:
    """Return a BPE model as the core reads it."""
    return json.dumps({**model, "vocab": None, "tokens": tokens})
