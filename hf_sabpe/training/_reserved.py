"""The tokens that a trainer's options reserve, and the settings that a model needs."""

import re
from collections.abc import Collection
from itertools import count, islice

from tokenizers import AddedToken, Tokenizer

from hf_sabpe import _checks
from hf_sabpe.training._chat_templates import chat_markers
from hf_sabpe.training._options import TrainerOptions
from hf_sabpe.vocabulary import record, recorded, roles_of

# Qwen's spellings, which llama.cpp knows too.
FIM_TOKENS = ("<|fim_prefix|>", "<|fim_middle|>", "<|fim_suffix|>", "<|fim_pad|>")
# The first token of a set: <fim_prefix>, <｜fim▁begin｜>, <|code_prefix|>, [PREFIX] and CodeLlama's ▁<PRE>.
_FIM_PREFIX = re.compile(r"▁?[<\[]\W*((?i:fim.?(prefix|begin)|code.prefix)|PREFIX|PRE)\W*[>\]]")
# Qwen's too, each with what finds StarCoder's, CodeGemma's and others.
_REPO_MARKERS = {
    "<|repo_name|>": re.compile(r"<\W*repo.?name\W*>"),
    "<|file_sep|>": re.compile(r"<\W*file.?(sep|separator|name)\W*>"),
}
_ROLES = ("eos_token", "bos_token", "pad_token")


def reserved_tokens(
    options: TrainerOptions, tokenizer: Tokenizer, *, extend: bool = False
) -> list[AddedToken]:
    """List them in the order of their ids. The first of a name wins, so the user's own keeps its flags."""
    roles = {role: token for role in _ROLES if (token := getattr(options, role))}
    named = _checks.special_tokens("special_tokens", [*options.special_tokens, *roles.values()])
    late = [token for callback in options.callbacks or () for token in callback.reserved_tokens()]
    spelled = [*(token.content for token in named), *late]
    if options.chat_template:
        named += chat_markers(options.chat_template, roles_of(tokenizer, spelled) | roles)
    own = [token for _, token in sorted(tokenizer.get_added_tokens_decoder().items())]
    present = [token.content for token in (*named, *own)]
    markers = [*_fim_tokens(present)] if options.fim else []
    if options.repo_markers:
        markers += (name for name, other in _REPO_MARKERS.items() if not any(map(other.fullmatch, present)))
    named += _checks.special_tokens("special_tokens", [*markers, *late])
    if options.reserve:  # Extending adds so many. Training anew ends with so many, however often it is done.
        named += [*own, *spare_tokens(options.reserve, present if extend else ())]
    tokens: dict[str, AddedToken] = {}
    for token in named:
        tokens.setdefault(token.content, token)
    return list(tokens.values())


def spare_tokens(number: int, taken: Collection[str]) -> list[AddedToken]:
    names, taken = (f"<|reserved_{at}|>" for at in count()), set(taken)
    return _checks.special_tokens("reserve", islice((name for name in names if name not in taken), number))


def _fim_tokens(present: Collection[str]) -> Collection[str]:
    """List those to add.

    A set in another spelling is completed, as far as its first token shows how the rest are spelled.
    """
    prefix = next(filter(_FIM_PREFIX.fullmatch, present), None)
    if prefix is None or FIM_TOKENS[0] in present:
        return FIM_TOKENS
    others = [prefix.replace("prefix", part) for part in ("middle", "suffix")] if "fim" in prefix else []
    return [token for token in others if token not in present]


def record_settings(options: TrainerOptions, tokenizer: Tokenizer) -> None:
    """Record the roles. They are written when the tokenizer is saved, or handed to transformers."""
    names = (*_ROLES, "chat_template", "model_max_length")
    if given := {name: value for name in names if (value := getattr(options, name)) is not None}:
        record(tokenizer, "options", recorded(tokenizer, "options") | given)
