"""Which special token ends a text, pads a batch and so on, unless the user says so when saving."""

from collections.abc import Collection
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe.vocabulary._record import recorded

# In order of preference.
_USUAL_NAMES = {
    "bos_token": ("<|begin_of_text|>", "<|startoftext|>", "<|bos|>", "<s>", "<bos>", "[BOS]"),
    "eos_token": ("<|endoftext|>", "<|end_of_text|>", "<|eos|>", "</s>", "<eos>", "[EOS]"),
    "pad_token": ("<|pad|>", "<|padding|>", "<pad>", "[PAD]"),
    "unk_token": ("<|unk|>", "<unk>", "[UNK]"),
    "sep_token": ("<sep>", "[SEP]"),
    "cls_token": ("<cls>", "[CLS]"),
    "mask_token": ("<mask>", "[MASK]"),
}
ROLES = tuple(_USUAL_NAMES)


def usual_roles(tokenizer: Tokenizer, more: Collection[str] = ()) -> dict[str, Any]:
    """Find them by the tokens' names. `more` are special tokens that the tokenizer is about to get."""
    special = {token.content for token in tokenizer.get_added_tokens_decoder().values() if token.special}
    special.update(more)
    configured = {
        "pad_token": (tokenizer.padding or {}).get("pad_token"),
        "unk_token": getattr(tokenizer.model, "unk_token", None),
    }
    return {
        role: next((name for name in (configured.get(role), *names) if name in special), None)
        for role, names in _USUAL_NAMES.items()
    }


def roles_of(tokenizer: Tokenizer, more: Collection[str] = ()) -> dict[str, Any]:
    """Return those that it was trained or loaded with, and otherwise the usual ones."""
    known = {None, *more, *(token.content for token in tokenizer.get_added_tokens_decoder().values())}
    remembered = recorded(tokenizer, "options").items()
    return usual_roles(tokenizer, more) | {
        role: token for role, token in remembered if role in ROLES and token in known
    }
