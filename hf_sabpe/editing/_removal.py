"""Which token goes next in pruning, and the tokenizer that is left."""

import heapq
import json
from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError
from hf_sabpe.counts import counts_for, usage_of
from hf_sabpe.undertrained import UndertrainedTable
from hf_sabpe.vocabulary import Vocabulary, required_ids, token_references

ORDERS = ("reverse", "usage", "undertrained")


def removal_order(
    view: Vocabulary,
    order: str,
    *,
    data: Any = None,
    undertrained: UndertrainedTable | None = None,
    among: Iterable[int] | None = None,
    show_progress: bool = True,
) -> list[int]:
    """Return every token that can go, or those of `among`, each after all the tokens that are built from it.

    This is leaf pruning (Purason et al.): what is left encodes its own tokens as before.
    """
    scores = _scores(view, order, data, undertrained, show_progress)
    allowed = removable(view) if among is None else removable(view).intersection(among)
    ranks = _learning_ranks(view)
    children = Counter(half for halves in view.parents.values() for half in halves)

    def entry(token: int) -> tuple[float, int, int]:
        return scores[token], -ranks[token], -token  # Of equals, the latest learned goes first.

    leaves = [entry(token) for token in allowed if not children[token]]
    heapq.heapify(leaves)
    removed = []
    while leaves:
        token = -heapq.heappop(leaves)[-1]
        removed.append(token)
        for half in view.parents.get(token, ()):
            children[half] -= 1
            if order == "usage":
                scores[half] += scores[token]  # The halves take over its occurrences.
            if not children[half] and half in allowed:
                heapq.heappush(leaves, entry(half))
    return removed


def removable(view: Vocabulary) -> set[int]:
    """Return all but the alphabet, added and required tokens, and those that the configuration refers to."""
    referred = {holder[key] for _, holder, key in token_references(view.spec)}
    return view.judged - view.alphabet - referred - required_ids(view)


def without(view: Vocabulary, removed: Collection[int]) -> tuple[Tokenizer, dict[int, int]]:
    """Return a tokenizer without `removed`, its ids dense and in the old order, and the old-to-new id map."""
    id_map = {old: new for new, old in enumerate(sorted(view.strings.keys() - removed))}
    spec = json.loads(json.dumps(view.spec | {"model": None}))  # A deep copy of all that is small.
    for _, holder, key in token_references(spec):
        if holder[key] not in id_map:
            raise ConfigError(
                f"The tokenizer's padding or post-processor uses id {holder[key]}, which no token has. "
                "Correct it first."
            )
        holder[key] = id_map[holder[key]]
    for token in spec["added_tokens"]:
        token["id"] = id_map[token["id"]]
    vocab = {string: id_map[old] for string, old in view.ids.items() if old in id_map}
    merges = [
        pair
        for pair, (left, right, result) in zip(view.model["merges"], view.merges, strict=True)
        if left in id_map and right in id_map and result in id_map
    ]
    spec["model"] = view.model | {"vocab": vocab, "merges": merges}
    pruned = Tokenizer.from_str(json.dumps(spec))
    pruned.encode_special_tokens = view.tokenizer.encode_special_tokens  # The JSON does not hold it.
    return pruned, id_map


def check_rest(old: Vocabulary, new: Vocabulary, id_map: dict[int, int]) -> None:
    """Raise unless each token that stays is at its new id, and text that reached it still does."""
    for token, moved in id_map.items():
        if new.strings.get(moved) != old.strings[token]:
            fault = f"would not get the id {moved}"
        elif moved in new.unreachable and token not in old.unreachable:
            fault = "would no longer be produced for its own text"
        else:
            continue
        raise ConfigError(
            f"Cannot prune this tokenizer safely: the token {old.strings[token]!r} {fault}. Check that its "
            "vocabulary and its added tokens give each token one id."
        )


def _learning_ranks(view: Vocabulary) -> dict[int, int]:
    """Merge ranks, and a place among them for the tokens that no merge makes."""
    ranks, latest = {}, -1
    for token in sorted(view.strings):
        latest = view.ranks.get(token, latest)
        # With `ignore_merges` such a token is a whole word, and its id tells its age. Without, it is dead.
        ranks[token] = latest if token in view.ranks or view.model["ignore_merges"] else len(view.merges)
    return ranks


def _scores(
    view: Vocabulary, order: str, data: Any, undertrained: UndertrainedTable | None, show_progress: bool
) -> list[float]:
    if order not in ORDERS:
        raise ConfigError(f"Unknown pruning order {order!r}. Choose one of: {', '.join(ORDERS)}.")
    for user, given, what in (("usage", data, "training data"), ("undertrained", undertrained, "a model")):
        if (order == user) != (given is not None):
            verb = "needs" if order == user else "makes no use of"
            raise ConfigError(f"Pruning in {order} order {verb} {what}. The order {user!r} takes it.")
    if data is not None:
        counts = counts_for(view, data, require_repos=False, show_progress=show_progress)
        return list(usage_of(counts, view).emitted)
    if undertrained is not None:
        undertrained.check_fits(view.tokenizer)
        return undertrained.scores
    return [0] * (max(view.strings) + 1)
