"""The special tokens that a trainer's options name, and the settings that a model needs."""

import re

from tokenizers import AddedToken, Tokenizer

from hf_sabpe import _checks
from hf_sabpe.training._options import Options
from hf_sabpe.vocabulary import record, recorded

# Qwen's spellings, which llama.cpp knows too.
FIM_TOKENS = ("<|fim_prefix|>", "<|fim_middle|>", "<|fim_suffix|>", "<|fim_pad|>")
_ROLES = ("eos_token", "bos_token", "pad_token")
# As <|im_start|>, <｜User｜>, <start_of_turn>, </s> and [INST]. A tag such as <tools> is ordinary text.
_MARKER = re.compile(
    r"""<[|｜][^\s<>{}'"]+?[|｜]>|</?(?:s|[a-z]+(?:_[a-z]+)+)>|(?<![\w\])])\[/?[A-Z][A-Z_]{2,}\]"""
)
_JINJA_COMMENT = re.compile(r"\{#.*?#\}", re.DOTALL)


def reserved_tokens(options: Options) -> list[AddedToken]:
    """In the order of their ids. The first of a name wins, so the user's own token keeps its flags."""
    named = [
        *options.special_tokens,
        *filter(None, (getattr(options, role) for role in _ROLES)),
        *_MARKER.findall(_JINJA_COMMENT.sub("", options.chat_template or "")),
        *FIM_TOKENS * options.fim,
        *(token for callback in options.callbacks or () for token in callback.reserved_tokens()),
    ]
    tokens: dict[str, AddedToken] = {}
    for token in _checks.special_tokens("special_tokens", named):
        tokens.setdefault(token.content, token)
    return list(tokens.values())


def record_settings(options: Options, tokenizer: Tokenizer) -> None:
    """They are written when the tokenizer is saved, or handed to transformers."""
    names = (*_ROLES, "chat_template", "model_max_length")
    if given := {name: value for name in names if (value := getattr(options, name)) is not None}:
        record(tokenizer, "options", recorded(tokenizer, "options") | given)
