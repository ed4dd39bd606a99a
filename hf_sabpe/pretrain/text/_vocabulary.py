"""The tokens that pretraining reserves, and an encoder that takes a marker in a document for text."""

import json
import re
from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import numpy.typing as npt
from tokenizers import Tokenizer

from hf_sabpe.corpus import Integers, string_array
from hf_sabpe.encoding import BatchEncoder, batch_encoder
from hf_sabpe.hub import load_tokenizer, markers_of, to_transformers
from hf_sabpe.vocabulary import (
    FALLBACK_BYTES,
    Vocabulary,
    encode_texts,
    opening_ids,
    plain_copy,
    reserved_ids,
)

EOS_TOKEN = "<|endoftext|>"
UNUSED_TOKENS = tuple(f"<|unused_token_{number}|>" for number in (1, 2, 3))

# A few source files quote a marker. So many, in this share of the documents, are a format.
_MANY_MARKERS, _MARKED_SHARE = 10, 0.02

Ids = npt.NDArray[np.int32]


def with_reserved_tokens(source: Any, eos_token: str | None) -> Tokenizer:
    """Return a copy of the tokenizer that has EOS and unused tokens. Those it lacks go after its last id."""
    wrapper = to_transformers(source)
    eos = eos_token or wrapper.eos_token or EOS_TOKEN
    tokenizer = load_tokenizer(wrapper)
    tokenizer.add_special_tokens([eos, *(() if reserved_ids(tokenizer) else UNUSED_TOKENS)])
    return load_tokenizer(to_transformers(tokenizer, eos_token=eos))


class DocumentEncoder:
    """Turns documents into ids. Special tokens and other markers that a document spells are plain text.

    In `formatted` data, such as chats, they keep their ids, but for EOS and the unused tokens.
    """

    def __init__(self, tokenizer: Tokenizer, *, formatted: bool = False) -> None:
        self.eos_id: int = to_transformers(tokenizer).eos_token_id
        markers = {} if formatted else _format_markers(tokenizer, self.eos_id)
        tokenizer = plain_copy(tokenizer)
        # A prompt will open with BOS if the tokenizer adds one, so documents must too.
        self.separator = list(dict.fromkeys([self.eos_id, *opening_ids(tokenizer)]))
        self._withheld = {self.eos_id, *reserved_ids(tokenizer), *markers.values()}
        spec = json.loads(tokenizer.to_str())
        for token in spec["added_tokens"]:
            token["special"] = token["id"] in self._withheld
        self._tokenizer = Tokenizer.from_str(json.dumps(spec))
        # From the model itself, the unknown token stands for a character.
        unknown = spec["model"].get("unk_id", tokenizer.token_to_id(spec["model"].get("unk_token") or ""))
        self._withheld -= {unknown} & {*markers.values()}

    def __getstate__(self) -> dict[str, Any]:
        # A loader's worker makes its own.
        return {name: value for name, value in vars(self).items() if name != "_encode"}

    def encode(self, texts: Sequence[str]) -> list[Ids]:
        """Return each document's ids, with the separator in front."""
        ids, starts = self.joined(texts)
        return np.split(ids, starts[1:]) if texts else []

    def joined(self, texts: Sequence[str]) -> tuple[Ids, Integers]:
        """Return the same in one array, and where each document starts in it."""
        encoded = self._encode(string_array([text.encode() for text in texts]), 0)
        ids, lengths = encoded.ids.astype(np.int32), encoded.lengths.astype(np.int64)
        if np.isin(ids, list(self._withheld), kind="table").any():
            rows = [self._spell_out(row.tolist()) for row in encoded.by_text()]
            ids, lengths = np.fromiter(chain.from_iterable(rows), np.int32), np.array(list(map(len, rows)))
        starts, width = np.cumsum(lengths) - lengths, len(self.separator)
        ids = np.insert(ids, np.repeat(starts, width), self.separator * len(texts))
        return ids, starts + width * np.arange(len(texts))

    @cached_property
    def _encode(self) -> BatchEncoder:
        self._tokenizer.encode_special_tokens = True  # Here, since a pickled copy has lost it.
        return batch_encoder(Vocabulary(self._tokenizer))

    def _spell_out(self, ids: list[int]) -> list[int]:
        """Break up a withheld token that the model itself produced, as a Unigram model can."""
        spellings = {
            token: list(chain(*encode_texts(self._tokenizer, list(self._tokenizer.id_to_token(token)))))
            for token in self._withheld.intersection(ids)
        }
        return [piece for token in ids for piece in spellings.get(token, (token,))] if spellings else ids


def frequent_marker(tokenizer: Tokenizer, texts: Sequence[str]) -> str | None:
    """Return one of the markers, if `texts` hold so many that they look formatted."""
    if not (markers := _format_markers(tokenizer, to_transformers(tokenizer).eos_token_id)):
        return None
    found = list(filter(None, map(re.compile("|".join(map(re.escape, markers))).findall, texts)))
    is_format = sum(map(len, found)) >= _MANY_MARKERS and len(found) >= _MARKED_SHARE * len(texts)
    return found[0][0] if is_format else None


def _format_markers(tokenizer: Tokenizer, eos_id: int) -> dict[str, int]:
    """Return those that only formatted data may give the model."""
    never = {eos_id, *reserved_ids(tokenizer)}
    markers = markers_of(tokenizer).items()
    return {text: index for text, index in markers if index not in never and text not in FALLBACK_BYTES}
