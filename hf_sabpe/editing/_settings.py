"""The places in a model's configuration that hold the vocabulary's size or its ids."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from transformers import PretrainedConfig

from hf_sabpe._errors import ConfigError

# A setting is `holder[name]`, where the holder is a dict or the attributes of an object.
Setting = tuple[dict[str, Any], str]
# It takes a setting's name and an id in it, and gives the new id.
Renumber = Callable[[str, int], int]

_SIZE = re.compile(r"((decoder|src|tgt|text|unpadded)_)?vocab_size(_\w+)?|n_words")
_IDS = re.compile(
    r"\w*(_token_(ids?|index)|suppress_tokens|words_ids|_to_id)|vocabulary_map|(bos|eos|pad|unk|mask)_index"
    r"|(im|image|slice|point)_\w+_id|newline_id"
)


_BANS = re.compile(r"\w*suppress_tokens|bad_words_ids")


class RemovedTokenError(ConfigError):
    """A setting names a token that is to go."""


def is_ban(name: object) -> bool:
    return bool(_BANS.fullmatch(str(name)))


def vocabulary_rows(config: Any, input_rows: int) -> int:
    """Return the size that `config` gives the vocabulary. Some models keep a few more input rows after it."""
    stated = [holder[name] for holder, name in _sizes(config) if holder[name] <= input_rows]
    if not stated:
        raise ConfigError(
            f"The model's configuration gives no vocab_size that fits its {input_rows:,} embeddings. "
            "Correct it first."
        )
    return int(max(stated))


def size_settings(config: Any, rows: int) -> list[Setting]:
    """Return the sizes that follow the vocabulary's. A part with another size, as for sound, has its own."""
    found = []
    for holder, name in _sizes(config):
        is_second_table = name.startswith("vocab_size_") and holder.get("vocab_size") == rows
        if is_second_table and holder[name] < rows:
            raise ConfigError(
                f"The model's {name} is {holder[name]:,} and its vocab_size {rows:,}, so it treats a range "
                "of ids apart, and its vocabulary cannot be changed. Keep its tokenizer as it is."
            )
        if is_second_table or holder[name] == rows:
            found.append((holder, name))
    return found


def named_ids(config: Any, rows: int) -> set[int]:
    named = set()

    def note(_: str, token: int) -> int:
        named.add(token)
        return token

    renumbered_settings(config, rows, note)
    return named


def renumbered_settings(config: Any, rows: int, renumber: Renumber) -> list[tuple[Setting, Any]]:
    """Return each setting that holds token ids, with its value after `renumber(name, id)`."""

    def ids(name: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: ids(name, each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return type(value)(ids(name, each) for each in value)
        return renumber(name, value) if type(value) is int else value

    def stays(name: str, entry: Any, *, may_go: bool) -> bool:
        """Keep what still applies.

        A token that is gone cannot be generated, so a ban on it has done its work.
        """
        try:
            ids(name, entry)
        except RemovedTokenError:
            return not may_go
        return True

    found: list[tuple[Setting, Any]] = []
    for is_part, holder in enumerate(_holders(config)):
        if is_part and holder.get("vocab_size") not in (rows, None):
            continue
        for name, value in holder.items():
            if name == "forced_decoder_ids" and value:
                found.append(((holder, name), [[place, ids(name, token)] for place, token in value]))
            elif name == "sequence_bias" and value:
                given = value.items() if isinstance(value, dict) else value
                pairs = [
                    [ids(name, each), bias] for each, bias in given if stays(name, each, may_go=bias < 0)
                ]
                found.append(((holder, name), (dict(pairs) if isinstance(value, dict) else pairs) or None))
            elif is_ban(name) and value:
                left = [each for each in value if stays(name, each, may_go=True)]
                found.append(((holder, name), ids(name, type(value)(left)) or None))
            elif _IDS.fullmatch(str(name)):
                found.append(((holder, name), ids(name, value)))
    return found


def _sizes(config: Any) -> Iterator[Setting]:
    for holder in _holders(config):
        yield from (
            (holder, name) for name in holder if _SIZE.fullmatch(str(name)) and type(holder[name]) is int
        )


def _holders(config: Any) -> Iterator[dict[str, Any]]:
    holder = config if isinstance(config, dict) else vars(config)
    yield holder
    for name, value in holder.items():
        # The keys of a map of ids are tokens, which may be spelled like settings.
        if isinstance(value, PretrainedConfig | dict) and not _IDS.fullmatch(str(name)):
            yield from _holders(value)
