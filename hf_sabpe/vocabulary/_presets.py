"""Untrained byte-level tokenizers with well-known splits."""

from tokenizers import Regex, Tokenizer, decoders, models, pre_tokenizers

from hf_sabpe._errors import ConfigError

_CONTRACTION = r"(?i:'s|'t|'re|'ve|'m|'ll|'d)"
_LEAD = r"[^\r\n\p{L}\p{N}]?"
_SYMBOLS = r" ?[^\s\p{L}\p{N}]+"
_SPACES = r"\s*[\r\n]+|\s+(?!\S)|\s+"
_UPPER = r"[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]"
_LOWER = r"[\p{Ll}\p{Lm}\p{Lo}\p{M}]"

# The core recognises these exact strings and gives each a tuned scanner.
_PATTERNS = {
    "gpt4": rf"{_CONTRACTION}|{_LEAD}\p{{L}}+|\p{{N}}{{1,3}}|{_SYMBOLS}[\r\n]*|{_SPACES}",
    "qwen2": rf"{_CONTRACTION}|{_LEAD}\p{{L}}+|\p{{N}}|{_SYMBOLS}[\r\n]*|{_SPACES}",
    "code": rf"{_CONTRACTION}|{_LEAD}\p{{L}}+|\p{{N}}|{_SYMBOLS}|{_SPACES}",
    "o200k": (
        rf"{_LEAD}{_UPPER}*{_LOWER}+{_CONTRACTION}?|{_LEAD}{_UPPER}+{_LOWER}*{_CONTRACTION}?"
        rf"|\p{{N}}{{1,3}}|{_SYMBOLS}[\r\n/]*|{_SPACES}"
    ),
    "identifiers": (
        r"[^\r\n\p{L}\p{N}_]?[\p{L}_][\p{L}\p{N}_]*|\p{N}{1,3}| ?[^\s\p{L}\p{N}_]+[\r\n]*|" + _SPACES
    ),
}

PRESETS = ("gpt4", "gpt2", "o200k", "qwen2", "starcoder2", "identifiers", "code")


def new_tokenizer(preset: str = "gpt4") -> Tokenizer:
    """Return an untrained byte-level BPE `Tokenizer` that round-trips any text.

    Args:
        preset: The pre-tokenizer: `code`, which never joins text to a line break; `gpt4`, which Llama 3 has
            too; `gpt2`; `o200k`; `qwen2`; `starcoder2`; or `identifiers`, which keeps `snake_case` whole.
    """
    if preset not in PRESETS:
        raise ConfigError(f"Unknown pre-tokenizer preset {preset!r}. Choose one of: {', '.join(PRESETS)}.")
    split = pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=preset not in _PATTERNS)
    if preset in _PATTERNS:
        split = pre_tokenizers.Sequence([pre_tokenizers.Split(Regex(_PATTERNS[preset]), "isolated"), split])
    elif preset == "starcoder2":
        split = pre_tokenizers.Sequence([pre_tokenizers.Digits(individual_digits=True), split])
    tokenizer = Tokenizer(models.BPE())
    tokenizer.pre_tokenizer = split
    tokenizer.decoder = decoders.ByteLevel()
    return tokenizer
