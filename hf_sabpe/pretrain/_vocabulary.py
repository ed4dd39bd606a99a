"""The tokens that pretraining reserves, and an encoder that never gives their ids."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import numpy.typing as npt
from tokenizers import Tokenizer

from hf_sabpe.hub import load_tokenizer, to_transformers
from hf_sabpe.vocabulary import encode_texts, opening_ids, plain_copy, reserved_ids

EOS_TOKEN = "<|endoftext|>"
UNUSED_TOKENS = tuple(f"<|unused_token_{number}|>" for number in (1, 2, 3))

Ids = npt.NDArray[np.int32]


def with_reserved_tokens(source: Any, eos_token: str | None) -> Tokenizer:
    """A copy of the tokenizer that has EOS and unused tokens. Those it lacks go after its last id."""
    wrapper = to_transformers(source)
    eos = eos_token or wrapper.eos_token or EOS_TOKEN
    tokenizer = load_tokenizer(wrapper)
    tokenizer.add_special_tokens([eos, *(() if reserved_ids(tokenizer) else UNUSED_TOKENS)])
    return load_tokenizer(to_transformers(tokenizer, eos_token=eos))


class DocumentEncoder:
    """Turns documents into ids. EOS and the unused tokens, where a document spells them, are plain text.

    Other special tokens keep their ids, so data formatted with, say, fill-in-the-middle markers works.
    """

    def __init__(self, tokenizer: Tokenizer) -> None:
        self.eos_id: int = to_transformers(tokenizer).eos_token_id
        tokenizer = plain_copy(tokenizer)
        # A prompt will open with BOS if the tokenizer adds one, so documents must too.
        self.separator = list(dict.fromkeys([self.eos_id, *opening_ids(tokenizer)]))
        self._withheld = {self.eos_id, *reserved_ids(tokenizer)}
        spec = json.loads(tokenizer.to_str())
        for token in spec["added_tokens"]:
            token["special"] = token["id"] in self._withheld
        self._tokenizer = Tokenizer.from_str(json.dumps(spec))

    def encode(self, texts: Sequence[str]) -> list[Ids]:
        """Each document's ids, with the separator in front."""
        self._tokenizer.encode_special_tokens = True  # Here, since a loader's pickled copy has lost it.
        return [
            np.array(self.separator + self._spell_out(ids), dtype=np.int32)
            for ids in encode_texts(self._tokenizer, texts)
        ]

    def _spell_out(self, ids: list[int]) -> list[int]:
        """Break up a withheld token that the model itself produced, as a Unigram model can."""
        found = self._withheld.intersection(ids)
        if not found:
            return ids
        spellings = {
            token: [
                piece
                for row in encode_texts(self._tokenizer, list(self._tokenizer.id_to_token(token)))
                for piece in row
            ]
            for token in found
        }
        return [piece for token in ids for piece in spellings.get(token, (token,))]
