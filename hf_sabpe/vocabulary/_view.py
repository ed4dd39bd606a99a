"""What a tokenizer's vocabulary holds: each token's bytes, its halves, and whether text can reach it."""

import codecs
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import compress, filterfalse, pairwise
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError
from hf_sabpe.vocabulary._line_breaks import fuses_a_line_break
from hf_sabpe.vocabulary._provenance import provenance_of
from hf_sabpe.vocabulary._superword_splits import SuperwordSplit
from hf_sabpe.vocabulary._tokenizer_json import (
    BYTE_CHARACTERS,
    FALLBACK_BYTES,
    Json,
    config_text,
    is_byte_level,
    parse_config,
    parse_outline,
    steps,
)

# <|unused_token_1|>, <unused7>, [unused7], <|reserved_special_token_0|>, <|placeholder1|>
_RESERVED_NAME = re.compile(r"[<\[]\|?(unused|reserved|placeholder)[a-z_]*\d+\|?[>\]]", re.IGNORECASE)

_BYTE_ALPHABET = frozenset(BYTE_CHARACTERS)
_BYTE_OF_CHAR = {ord(char): byte for byte, char in enumerate(BYTE_CHARACTERS)}
_LINE_BREAK = re.compile(f"[\n\r{BYTE_CHARACTERS[10]}{BYTE_CHARACTERS[13]}]")


class Vocabulary:
    """A read-only view of a tokenizer's serialised form. Each part is worked out on first use."""

    def __init__(self, tokenizer: Tokenizer) -> None:
        self.json = config_text(tokenizer)
        # Most of the text is merges, and a job that leaves those to the core needs only the rest.
        self.outline, self._merges_text = parse_outline(self.json)
        self.tokenizer = tokenizer
        self.options: dict[str, Any] = self.outline["model"]
        self.is_bpe: bool = self.options["type"] == "BPE"
        self.added: dict[int, str] = {token["id"]: token["content"] for token in self.outline["added_tokens"]}
        self.special: set[int] = {token["id"] for token in self.outline["added_tokens"] if token["special"]}
        pieces = self.options["vocab"]
        self.ids: dict[str, int] = (
            pieces if isinstance(pieces, dict) else {piece: i for i, (piece, _) in enumerate(pieces)}
        )
        self.strings: dict[int, str] = dict(zip(self.ids.values(), self.ids, strict=True))
        self.shares_ids = len(self.strings) < len(self.ids)
        self.strings |= self.added
        self.unknown: int | None = self.ids.get(self.options.get("unk_token", ""), self.options.get("unk_id"))
        self._prefix: str = self.options.get("continuing_subword_prefix") or ""
        self._suffix: str = self.options.get("end_of_word_suffix") or ""
        if not self.ids:
            raise ConfigError("This tokenizer has no vocabulary. Train it first.")

    @cached_property
    def spec(self) -> Json:
        return self.outline | {"model": self.options | parse_config(self._merges_text)}

    @property
    def model(self) -> Json:
        model: Json = self.spec["model"]
        return model

    def require_bpe(self, job: str) -> None:
        if not self.is_bpe:
            raise ConfigError(
                f"Cannot {job} a {self.model['type']} tokenizer: it has no merges. Give a BPE tokenizer."
            )

    @cached_property
    def tokens(self) -> list[bytes]:
        """The text that each id stands for. An id that no token has gets `b""`."""
        tokens = [b""] * (max(self.strings) + 1)
        for i, text in self._texts_of(self.strings):
            tokens[i] = text
        return tokens

    @cached_property
    def texts(self) -> Counter[bytes]:
        """How many ids stand for each text, special tokens aside. WordPiece has both `ab` and `##ab`."""
        return Counter(map(self.tokens.__getitem__, filterfalse(self.special.__contains__, self.strings)))

    def spelling(self, token_id: int) -> bytes:
        """Return the part of a pre-tokenized word that a token covers, in UTF-8."""
        string = self.strings[token_id]
        byte = self._fallback_byte(string)
        return self._bare(string).encode() if byte is None else bytes([byte])

    @cached_property
    def judged(self) -> set[int]:
        """The tokens that audits and pruning judge: all but the added ones and the unknown one."""
        return self.strings.keys() - self.added.keys() - {self.unknown}

    @property
    def learned(self) -> list[int]:
        """Those of more than a byte or a character. Unlike `alphabet`, this reads no merges."""
        longer = (
            i
            for string, i in self.ids.items()
            if len(self._bare(string)) > 1 and string not in FALLBACK_BYTES
        )
        return list(self.judged.intersection(longer))

    @cached_property
    def superwords(self) -> set[int]:
        """The tokens that span words, if the tokenizer has a split for those."""
        split = SuperwordSplit.of(self.outline)
        return split.spanning(self.tokens) - self.added.keys() if split else set()

    @cached_property
    def fused(self) -> set[int]:
        """The tokens that join a line break to text, special ones aside."""
        suspects = compress(self.strings, map(_LINE_BREAK.search, self.strings.values()))
        return {i for i, text in self._texts_of(suspects) if fuses_a_line_break(text)} - self.special

    @cached_property
    def alphabet(self) -> set[int]:
        """The single characters and bytes that a BPE starts from."""
        longest = 1 + len(self._prefix) + len(self._suffix)
        single = {string for string in self.ids if len(string) <= longest and len(self._bare(string)) == 1}
        made = {left + right[len(self._prefix) :] for left, right in self.model.get("merges", ())}
        return {self.ids[string] for string in (single | FALLBACK_BYTES.keys() & self.ids.keys()) - made}

    @cached_property
    def merges(self) -> list[tuple[int, int, int]]:
        """(left, right, result) ids in rank order. Empty unless the model is BPE."""
        return [
            (self.ids[left], self.ids[right], self.ids[left + right[len(self._prefix) :]])
            for left, right in self.model.get("merges", ())
        ]

    @cached_property
    def ranks(self) -> dict[int, int]:
        """For each merged token, the rank of the merge that makes it."""
        ranks: dict[int, int] = {}
        several = {
            token for rank, (_, _, token) in enumerate(self.merges) if ranks.setdefault(token, rank) < rank
        }
        if several:
            # A vocabulary converted from tiktoken or SentencePiece lists every split of a token as a merge.
            # Only one of them ever fires: the one that ends the encoding of the token's own text.
            rank_of = {(left, right): rank for rank, (left, right, _) in enumerate(self.merges)}
            ranks |= {token: self._last_merge(token, rank_of, default=ranks[token]) for token in several}
        return ranks

    @cached_property
    def parents(self) -> dict[int, tuple[int, int]]:
        return {token: self.merges[rank][:2] for token, rank in self.ranks.items()}

    @cached_property
    def unreachable(self) -> set[int]:
        """The tokens that a BPE model produces for no word at all, or that an added token hides."""
        if not self.is_bpe:
            return set()
        return self.unreachable_among(self.judged) | (self.hidden & self.judged)

    def unreachable_among(self, tokens: Iterable[int]) -> set[int]:
        """Return those of a BPE model's `tokens` that it produces for no word at all."""
        model, found = plain_copy(self.tokenizer).model, set()
        for i in tokens:
            string = self.strings[i]
            byte = self._fallback_byte(string)
            if byte is not None:
                reached = byte > 127 or chr(byte) not in self.ids
            elif self._prefix or self._suffix:  # Such a token cannot be encoded apart from its word.
                reached = i in self.parents or i in self.alphabet or self.model["ignore_merges"]
            else:  # What the merges do not build from its own text, they build inside no other word.
                reached = [token.id for token in model.tokenize(string)] == [i]
            if not reached:
                found.add(i)
        return found

    @cached_property
    def hidden(self) -> set[int]:
        """The tokens whose text holds an added token, which is cut out before the model sees it."""
        if not self.added:
            return set()
        # With an empty model, added tokens are all that comes out, matched by the library's own rules.
        kept = {part: self.spec[part] for part in ("added_tokens", "normalizer")}
        matcher = Tokenizer.from_str(json.dumps(kept | {"model": {"type": "BPE", "vocab": {}, "merges": []}}))
        hidden = list(self.ids.values())
        for edge in ("", "a"):  # Some match only at the edge of a word.
            texts = [edge + self.tokens[i].decode(errors="replace") + edge for i in hidden]
            hidden = [i for i, ids in zip(hidden, encode_texts(matcher, texts), strict=True) if ids]
        return set(hidden)

    def _texts_of(self, ids: Iterable[int]) -> Iterator[tuple[int, bytes]]:
        decoder = self.outline["decoder"] or {}
        byte_level = is_byte_level(self.outline) or decoder.get("type") == "ByteLevel"
        parts = [*steps(self.outline["normalizer"]), *steps(self.outline["pre_tokenizer"])]
        spaces = [part["replacement"] for part in parts if part["type"] == "Metaspace"]
        spaces += [p["content"] for p in parts if p["type"] == "Replace" and p["pattern"] == {"String": " "}]
        space = spaces[0].encode() if spaces and spaces[0] else b" "
        for i in ids:
            if i in self.added:
                yield i, self.added[i].encode()
            elif byte_level and _BYTE_ALPHABET.issuperset(bare := self._bare(self.strings[i])):
                yield i, codecs.charmap_encode(bare, "strict", _BYTE_OF_CHAR)[0]
            else:
                yield i, self.spelling(i).replace(space, b" ")

    def _bare(self, string: str) -> str:
        return string.removeprefix(self._prefix).removesuffix(self._suffix) or string

    def _fallback_byte(self, string: str) -> int | None:
        return FALLBACK_BYTES.get(string) if self.options.get("byte_fallback") else None

    def _last_merge(self, token: int, rank_of: dict[tuple[int, int], int], *, default: int) -> int:
        pieces = [self.ids.get(char, -1) for char in self.strings[token]]
        rank = default
        while options := [(rank_of[pair], at) for at, pair in enumerate(pairwise(pieces)) if pair in rank_of]:
            rank, at = min(options)
            pieces[at : at + 2] = [self.merges[rank][2]]
        return rank if pieces == [token] else default


def plain_copy(tokenizer: Tokenizer) -> Tokenizer:
    """Return the tokenizer without truncation, padding or dropout.

    It is copied only if it has one of them.
    """
    dropout = getattr(tokenizer.model, "dropout", None)
    if not (tokenizer.truncation or tokenizer.padding or dropout):
        return tokenizer
    copy = Tokenizer.from_str(tokenizer.to_str())
    copy.no_truncation()
    copy.no_padding()
    if dropout:
        copy.model.dropout = None
    return copy


def token_bytes(tokenizer: Tokenizer) -> list[bytes]:
    """Return the text of each token, by id, with byte-level, byte-fallback and metaspace spellings undone."""
    return Vocabulary(tokenizer).tokens


def encode_texts(tokenizer: Tokenizer, texts: Sequence[str]) -> list[list[int]]:
    try:
        return [row.ids for row in tokenizer.encode_batch_fast(texts, add_special_tokens=False)]
    except Exception as error:  # `tokenizers` raises nothing more specific.
        raise ConfigError(
            f"The tokenizer cannot encode the text: {error}. Give it an unknown token or byte fallback."
        ) from error


def single_ids(tokenizer: Tokenizer, texts: Sequence[str]) -> dict[int, str]:
    """Return by id those of `texts` that are one token each."""
    rows = encode_texts(plain_copy(tokenizer), texts) if texts else []
    return {ids[0]: text for ids, text in zip(rows, texts, strict=True) if len(ids) == 1}


def required_ids(view: Vocabulary) -> set[int]:
    provenance = provenance_of(view.tokenizer)
    return set(
        single_ids(view.tokenizer, provenance.settings.get("required_tokens", ()) if provenance else ())
    )


def is_spare(token: str) -> bool:
    return bool(_RESERVED_NAME.fullmatch(token))


def reserved_ids(tokenizer: Tokenizer) -> list[int]:
    """Return the tokens whose names say that they are set aside."""
    return sorted(index for token, index in tokenizer.get_vocab().items() if is_spare(token))


def vocabulary_size(tokenizer: Tokenizer) -> int:
    """Return the number of embedding rows that the tokenizer needs: its ids may have gaps."""
    return int(max(tokenizer.get_vocab().values(), default=-1)) + 1


def opening_ids(tokenizer: Tokenizer) -> list[int]:
    """Return what the post-processor puts before a text: a BOS token, or nothing."""
    probe = tokenizer.encode(tokenizer.id_to_token(vocabulary_size(tokenizer) - 1))
    return list(probe.ids[: [*probe.special_tokens_mask, 0].index(0)])
