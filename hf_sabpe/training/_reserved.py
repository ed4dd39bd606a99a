"""The tokens that a trainer's options reserve, and the settings that a model needs."""

import re
from collections.abc import Collection

from tokenizers import AddedToken, Tokenizer

from hf_sabpe import _checks
from hf_sabpe.training._chat_templates import chat_markers
from hf_sabpe.training._options import TrainerOptions
from hf_sabpe.vocabulary import record, recorded, roles_of

# Qwen's spellings, which llama.cpp knows too.
FIM_TOKENS = ("<|fim_prefix|>", "<|fim_middle|>", "<|fim_suffix|>", "<|fim_pad|>")
# The first token of a set: <fim_prefix>, <｜fim▁begin｜>, <|code_prefix|>, [PREFIX] and CodeLlama's ▁<PRE>.
_FIM_PREFIX = re.compile(r"▁?[<\[]\W*((?i:fim.?(prefix|begin)|code.prefix)|PREFIX|PRE)\W*[>\]]")
_ROLES = ("eos_token", "bos_token", "pad_token")


def reserved_tokens(options: TrainerOptions, tokenizer: Tokenizer) -> list[AddedToken]:
    """In the order of their ids. The first of a name wins, so the user's own token keeps its flags."""
    roles = {role: token for role in _ROLES if (token := getattr(options, role))}
    named = _checks.special_tokens("special_tokens", [*options.special_tokens, *roles.values()])
    late = [token for callback in options.callbacks or () for token in callback.reserved_tokens()]
    spelled = [*(token.content for token in named), *late]
    if options.chat_template:
        named += chat_markers(options.chat_template, roles_of(tokenizer, spelled) | roles)
    present = (token.content for token in tokenizer.get_added_tokens_decoder().values())
    fim = _fim_tokens([*(token.content for token in named), *present]) if options.fim else ()
    tokens: dict[str, AddedToken] = {}
    for token in named + _checks.special_tokens("special_tokens", [*fim, *late]):
        tokens.setdefault(token.content, token)
    return list(tokens.values())


def _fim_tokens(present: Collection[str]) -> Collection[str]:
    """A set in another spelling is completed, as far as its first token shows how the rest are spelled."""
    prefix = next(filter(_FIM_PREFIX.fullmatch, present), None)
    if prefix is None or FIM_TOKENS[0] in present:
        return FIM_TOKENS
    others = [prefix.replace("prefix", part) for part in ("middle", "suffix")] if "fim" in prefix else []
    return [token for token in others if token not in present]


def record_settings(options: TrainerOptions, tokenizer: Tokenizer) -> None:
    """They are written when the tokenizer is saved, or handed to transformers."""
    names = (*_ROLES, "chat_template", "model_max_length")
    if given := {name: value for name in names if (value := getattr(options, name)) is not None}:
        record(tokenizer, "options", recorded(tokenizer, "options") | given)
