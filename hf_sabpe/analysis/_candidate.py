"""Whatever can be evaluated, behind one interface."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError
from hf_sabpe.encoding import BatchEncoder, batch_encoder, in_python
from hf_sabpe.hub import is_tokenizer_source, load_tokenizer
from hf_sabpe.vocabulary import Vocabulary, provenance_of


class Candidate:
    """A tokenizer to evaluate, with what its encodings cannot tell.

    Args:
        encoder: Anything that `load_tokenizer` takes, an object with `encode(text)`, or a function of the
            text. The last two return one id or string for each token.
        vocabulary: For those two, the text of each id. It gives the figures that describe a vocabulary.
        steps: The number of training steps, to show in a comparison.
    """

    def __init__(
        self, encoder: Any, *, vocabulary: Sequence[bytes | str] | None = None, steps: int | None = None
    ) -> None:
        self.steps = steps
        self.tokenizer: Tokenizer | None = None
        self._listed: Counter[bytes] | None = None
        self.vocab_size: int | None = None
        self.unknown_id: int | None = None
        self._view: Vocabulary | None = None
        self._index: dict[Hashable, int] = {}
        self._learned: list[int] | None = None
        if is_tokenizer_source(encoder):
            if vocabulary is not None:
                raise ConfigError("This tokenizer has a vocabulary of its own. Leave out `vocabulary`.")
            self._adopt(load_tokenizer(encoder))
            return
        self._encode = _encoding_function(encoder)
        if vocabulary is not None:
            self._listed = Counter(t.encode() if isinstance(t, str) else bytes(t) for t in vocabulary)
            self.vocab_size = len(vocabulary)
            self._learned = [i for i, token in enumerate(vocabulary) if len(token) > 1]
            self._index = {key: i for i, token in enumerate(vocabulary) for key in (i, token)}

    @cached_property
    def tokens(self) -> Counter[bytes] | None:
        """How many ids stand for each text, special tokens aside."""
        return self._view.texts if self._view else self._listed

    def _adopt(self, tokenizer: Tokenizer) -> None:
        self._view = view = Vocabulary(tokenizer)
        self.tokenizer = tokenizer
        self.vocab_size = len(view.strings)
        self.unknown_id = view.unknown
        if self.steps is None and (provenance := provenance_of(tokenizer)):
            self.steps = provenance.totals.get("steps")

    def _encode_all(self, texts: Iterable[str]) -> list[list[int]]:
        return [self._numbered(self._encode(text)) for text in texts]

    def _numbered(self, encoded: Any) -> list[int]:
        tokens = getattr(encoded, "ids", encoded)
        tokens = tokens.tolist() if hasattr(tokens, "tolist") else tokens
        try:
            if isinstance(tokens, str | dict) or hasattr(tokens, "keys"):
                raise TypeError
            if self.vocab_size is None:
                return [self._index.setdefault(token, len(self._index)) for token in tokens]
            return [self._index[token] for token in tokens]
        except TypeError as error:
            raise ConfigError(
                f"The encoder returned a {type(encoded).__name__}. Return a flat list of ids or tokens."
            ) from error
        except KeyError as error:
            raise ConfigError(
                f"The encoder returned {error}, which `vocabulary` does not hold. List every token there."
            ) from error


def as_candidate(tokenizer: Any) -> Candidate:
    return tokenizer if isinstance(tokenizer, Candidate) else Candidate(tokenizer)


# The next three reach what the package needs of a candidate, and users must not rely on.
def vocabulary_of(candidate: Candidate) -> Vocabulary | None:
    """Return its vocabulary, or `None` unless it wraps a `Tokenizer`."""
    return candidate._view


def learned_ids(candidate: Candidate) -> list[int] | None:
    """Return all but the added tokens and the alphabet. `None` without a vocabulary."""
    view = vocabulary_of(candidate)
    return candidate._learned if view is None else view.learned


def encoder_of(candidate: Candidate) -> BatchEncoder:
    view = vocabulary_of(candidate)
    return in_python(candidate._encode_all) if view is None else batch_encoder(view)


def _encoding_function(encoder: Any) -> Callable[[str], Iterable[Hashable]]:
    if hasattr(encoder, "num_special_tokens_to_add"):  # A pure-Python transformers tokenizer adds EOS.
        return lambda text: encoder.encode(text, add_special_tokens=False)
    function: Callable[[str], Iterable[Hashable]] = getattr(encoder, "encode", encoder)
    if not callable(function):
        raise ConfigError(
            f"A {type(encoder).__name__} cannot encode text. Give a tokenizer, its path or Hub id, "
            "an object with `encode(text)`, or a function."
        )
    return function
