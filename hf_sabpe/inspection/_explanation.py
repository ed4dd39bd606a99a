"""Why a tokenizer has a token, or why it lacks one."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from hf_sabpe import _checks
from hf_sabpe._errors import ConfigError
from hf_sabpe._table import COUNT, TOKEN, Column, Shown, Table, counted, token_text
from hf_sabpe.counts import TokenUsage, WordCounts, contents_of, counts_for, prose_languages
from hf_sabpe.encoding import own_splitter
from hf_sabpe.hub import load_tokenizer
from hf_sabpe.inspection._cuts import barred
from hf_sabpe.inspection._rules import PairFigures, Rules
from hf_sabpe.vocabulary import SuperwordSplit, Vocabulary, encode_texts, plain_copy

_FIGURES = (
    Column("frequency", "Frequency", COUNT),
    Column("repos", "Repositories", COUNT),
    Column("languages", "Languages", COUNT),
)
_MERGES = (Column("merge", "Merge", COUNT), Column("pair", "Pair", TOKEN), *_FIGURES)
_PAIRS = (Column("pair", "Pair", TOKEN), *_FIGURES)
_MOST_PIECES = 32


@dataclass(frozen=True, eq=False)
class Explanation(Shown):
    """What `explain` found. Print it, or leave it as the last value of a notebook's cell.

    Attributes:
        id: The token's id, or `None` if the text is no token.
        pieces: The bytes of the token, or those of the tokens that the text is cut into.
        merges: The merges that build the token, in the order of learning, with their figures.
        pairs: For a text that is no token, each two neighbouring pieces with their figures in the corpus.
        findings: The explanation, in sentences.
    """

    id: int | None
    pieces: list[bytes]
    merges: Table = field(repr=False)
    pairs: Table = field(repr=False)
    findings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """Return all of it, as JSON values."""
        return {
            "id": self.id,
            "pieces": list(map(token_text, self.pieces)),
            "merges": self.merges.records(),
            "pairs": self.pairs.records(),
            "findings": self.findings,
        }

    def _blocks(self) -> list[str | Table]:
        return [self.findings[0], self.merges, self.pairs, *self.findings[1:]]


def explain(tokenizer: Any, token: str | int, data: Any = None, *, show_progress: bool = True) -> Explanation:
    """Say why a BPE tokenizer has a token, or why a word did not become one.

    Args:
        tokenizer: Anything that `load_tokenizer` takes.
        token: A text such as `" self"`, a token as the vocabulary or `show` spells it, or an id.
        data: The training corpus or its counts. Without it, a missing token cannot be explained.
        show_progress: Whether to show a progress bar while `data` is counted.
    """
    view = Vocabulary(load_tokenizer(tokenizer))
    view.require_bpe("explain")
    found, rules = _id_of(view, token), Rules(view)
    if found is None:
        return _missing(view, rules, str(token), data, show_progress)
    if data is None:
        return _present(view, rules, found, None)
    counts = counts_for(view, data, show_progress=show_progress)
    return _present(view, rules, found, _usage(view, rules, counts, []))


def _id_of(view: Vocabulary, token: str | int) -> int | None:
    if not isinstance(token, str):
        if isinstance(token, bool) or token not in view.strings:
            raise ConfigError(f"No token has the id {token!r}. The last id is {len(view.tokens) - 1}.")
        return int(token)
    text = _checks.text("The token", token).encode()
    # Of several with one text, as a character and its fallback byte, the encoder gives the later.
    same = [index for index in view.strings if view.tokens[index] == text]
    shown = (index for index in view.strings if "\\" in token and token_text(view.tokens[index]) == token)
    if same:
        return max(same)
    spelled = view.ids.get(token)
    return spelled if spelled is not None and _is_spelling(token, view.tokens[spelled]) else next(shown, None)


def _is_spelling(given: str, token: bytes) -> bool:
    """Tell a spelling from a text.

    A byte-level vocabulary spells bytes as letters. `Ġthe` means a token, but `é` and `č` do not.
    """
    is_text = token.decode(errors="ignore").encode() == token
    return is_text and (len(given) > 1 or token in b" \n\t")


def _present(view: Vocabulary, rules: Rules, token: int, usage: TokenUsage | None) -> Explanation:
    ranks = sorted({view.ranks[part] for part in _parts(view, token)})
    recorded = all(map(rules.of_merge, ranks))
    rows = []
    for rank in ranks:
        left, right, made = view.merges[rank]
        figures = rules.of_merge(rank) if recorded or not usage else _in_corpus(usage, made)
        rows.append((rank + 1, barred([view.tokens[left], view.tokens[right]]), *(figures or [None] * 3)))
    findings = [f"{_quoted(view.tokens[token])} is token {token:,}. {_origin(view, rules, token)}"]
    if not recorded and usage:
        findings.append("The figures are those of the corpus that you gave, since training recorded none.")
    elif not recorded:
        findings.append(
            "A merge has no figures if hf_sabpe 0.1 or another trainer made it. A corpus would give them."
        )
    if usage and token not in view.added:
        findings.append(_use(usage, token))
    return Explanation(token, [view.tokens[token]], Table(_MERGES, rows), Table(_PAIRS, []), findings)


def _parts(view: Vocabulary, token: int) -> Iterator[int]:
    """Yield the token and all that it is built from, as far as merges made them."""
    waiting, seen = [token] * (token not in view.added), set()
    while waiting:
        if (part := waiting.pop()) in view.parents and part not in seen:
            seen.add(part)
            waiting += view.parents[part]
            yield part


def _origin(view: Vocabulary, rules: Rules, token: int) -> str:
    if token in view.added:
        return f"It is {'a special' if token in view.special else 'an added'} token: reserved, not learned."
    if token in view.alphabet:
        return "It is one of the bytes or characters that training starts from."
    if token not in view.ranks:
        reach = (
            "It is a lookup token, which the encoder gives for just that word"
            if view.model["ignore_merges"]
            else "No text encodes to it"
        )
        return f"No merge makes it. {reach}."
    made = f"Merge {view.ranks[token] + 1:,} of {len(view.merges):,} made it"
    made += ", only for the sake of a required token" * (token in rules.forced)
    if (figures := rules.of_merge(view.ranks[token])) is None:
        return f"{made}."
    where = (
        "the sample that superwords are learned from" if token in view.superwords else "the training corpus"
    )
    return f"{made}. At that moment, {where} had its two halves side by side {_spread(figures)}."


def _use(usage: TokenUsage, token: int) -> str:
    if not usage.frequency[token]:
        return "The corpus that you gave never forms it."
    kept = f"{usage.emitted[token]:,} of those stay" if usage.emitted[token] else "None of those stays"
    return (
        f"The corpus that you gave forms it {_spread(_in_corpus(usage, token), usage.sole_repo[token])}. "
        f"{kept} in the encoded text{'' if usage.emitted[token] else ': all are merged into longer tokens'}."
    )


def _missing(view: Vocabulary, rules: Rules, text: str, data: Any, show_progress: bool) -> Explanation:
    (ids,) = encode_texts(plain_copy(view.tokenizer), [text])
    pieces, pairs = [view.tokens[index] for index in ids], list(dict.fromkeys(pairwise(ids)))
    findings = [f'{_quoted(text.encode())} is no token. It is encoded as "{barred(pieces)}".']
    rows: list[tuple[Any, ...]] = []
    if (words := len(own_splitter(view).words(text))) > 1 or view.added.keys() & ids:
        findings.append(
            f"No corpus could make it one. Before any merge, the pre-tokenizer cuts it into {words} words, "
            "and no token crosses such a cut."
            if words > 1
            else "No corpus could make it one, because an added token is cut out of it before any merge."
        )
    elif len(ids) > _MOST_PIECES:
        raise ConfigError(f"That text is {len(ids):,} tokens. Give a word of at most {_MOST_PIECES}.")
    elif pairs and data is None:
        findings.append("To see why these were not merged, give the training corpus or its counts too.")
    elif pairs:
        counts = counts_for(view, data, show_progress=show_progress)
        usage = _usage(view, rules, counts, [ids, *pairs])
        damped = (
            contents_of(counts).measure_damped(view.json, pairs) if rules.widespread else [None] * len(pairs)
        )
        whole = len(usage.frequency) - len(pairs) - 1
        findings[0] += (
            f" The corpus has that run {_spread(_in_corpus(usage, whole), usage.sole_repo[whole])}."
        )
        for place, (pair, counts_as) in enumerate(zip(pairs, damped, strict=True), whole + 1):
            figures, halves = _in_corpus(usage, place), [view.tokens[half] for half in pair]
            length = sum(len(view.spelling(half).decode(errors="replace")) for half in pair)
            spans_words = _spans_words(view, b"".join(halves))
            reason = rules.against(figures, counts_as, length=length, spans_words=spans_words)
            rows.append((barred(halves), *figures))
            findings.append(f'"{barred(halves)}" was not merged: {reason}.')
    if (spelled := view.ids.get(text)) is not None:
        findings.append(
            f"The vocabulary spells token {spelled:,} alike, but that is {_quoted(view.tokens[spelled])}."
        )
    other = text[1:] if text.startswith(" ") else f" {text}"
    if len(other) > 1 and other.encode() in view.texts:
        findings.append(
            f"{_quoted(other.encode())}, {'with' if other[0] == ' ' else 'without'} a space, is a token."
        )
    return Explanation(None, pieces, Table(_MERGES, []), Table(_PAIRS, rows), findings)


def _spans_words(view: Vocabulary, token: bytes) -> bool:
    split = SuperwordSplit.of(view.outline)
    return bool(split and split.spanning([token]))


def _usage(view: Vocabulary, rules: Rules, counts: WordCounts, runs: list[Any]) -> TokenUsage:
    """Measure usage, with L as training counts it."""
    languages = max(prose_languages(counts), rules.settings.get("min_languages", 1))
    return contents_of(counts).measure_usage(view.spec, view.json, runs, languages)


def _in_corpus(usage: TokenUsage, place: int) -> PairFigures:
    return PairFigures(usage.frequency[place], usage.repos[place], usage.languages[place])


def _spread(figures: PairFigures, sole_repo: str | None = None) -> str:
    if not figures.frequency:
        return "nowhere"
    repos = counted(figures.repos, "repository", "repositories") + (f" ({sole_repo})" if sole_repo else "")
    return f"{counted(figures.frequency, 'time')}, in {repos} and {counted(figures.languages, 'language')}"


def _quoted(token: bytes) -> str:
    return f'"{token_text(token)}"'
