"""Choosing among tokenizers that differ only in size, by what a byte of text costs a model."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from tokenizers import Tokenizer

from hf_sabpe._table import COUNT, Column, Table
from hf_sabpe.analysis._criteria import Standing, with_few_rare
from hf_sabpe.analysis._evaluation import FIGURES, RARE
from hf_sabpe.analysis._rare import in_words
from hf_sabpe.vocabulary import provenance_of

# That of a model of about a billion parameters, which suits the default budget of tokens.
HIDDEN_SIZE = 2048
MOST_HIDDEN_SIZE = 2**20
_CLOSE_COST = 0.005
_BAR = 50


class SizeFigures(NamedTuple):
    """`embeddings` are the parameters of one table, and `cost` is per byte, against the cheapest size."""

    name: str
    size: int
    compression: float
    rare: int | None
    at_risk: int | None
    embeddings: int
    cost: float


_COLUMNS = (
    Column("tokenizer", "Tokenizer"),
    Column("vocab_size", "Size", COUNT),
    FIGURES[0],
    RARE,
    Column("at_risk", "At risk", COUNT),
    Column("embedding_parameters", "Embedding parameters", COUNT),
    Column("cost", "Cost of a byte", "+.1%"),
)


def differ_only_in_size(tokenizers: Iterable[Tokenizer | None]) -> bool:
    """Tell by their records whether they were trained alike on the same data."""
    sizes, rests = [], []
    for tokenizer in tokenizers:
        if tokenizer is None or not (provenance := provenance_of(tokenizer)):
            return False
        sizes.append(provenance.settings.get("vocab_size"))
        read = [provenance.totals.get(name) for name in ("documents", "bytes", "digest")]
        split = [part and part.__getstate__() for part in (tokenizer.normalizer, tokenizer.pre_tokenizer)]
        rests.append((provenance.settings | {"vocab_size": 0}, read, split))
    return len(set(sizes)) == len(sizes) > 1 and all(rest == rests[0] for rest in rests)


def layer_parameters(hidden_size: int) -> int:
    """Return those of a usual transformer, which has a layer for each 128 of its width, and at
    least twelve.
    """
    return 12 * hidden_size**2 * max(12, hidden_size // 128)


def size_figures(
    standings: Sequence[Standing], measured: Sequence[tuple[float, int | None]], hidden_size: int
) -> list[SizeFigures]:
    """Weigh each size.

    `measured` has each one's compression and rare tokens. A token passes the layers and one table.
    """
    rows = []
    for standing, (compression, rare) in zip(standings, measured, strict=True):
        table = (size := standing.size or 0) * hidden_size
        cost = (layer_parameters(hidden_size) + table) / compression
        rows.append(SizeFigures(standing.name, size, compression, rare, standing.at_risk, table, cost))
    least = min(row.cost for row in rows)
    return [row._replace(cost=row.cost / least - 1) for row in sorted(rows, key=lambda row: row.size)]


def best_size(figures: Sequence[SizeFigures], standings: Sequence[Standing]) -> SizeFigures:
    """Return the smallest that is about as cheap as any, among those with few rare tokens."""
    sound = {standing.name for standing in with_few_rare(standings)}
    left = [row for row in figures if row.name in sound]
    return next(row for row in left if row.cost <= min(other.cost for other in left) + _CLOSE_COST)


def on_size(figures: Sequence[SizeFigures], chosen: SizeFigures, hidden_size: int) -> list[str]:
    """Say what the next sizes down and up would change."""
    at = figures.index(chosen)
    sentences = [
        f"For a model of width {hidden_size:,} (--hidden-size), no other size with a full vocabulary and few "
        "rare tokens makes a byte clearly cheaper."
    ]
    for other in (*figures[max(at - 1, 0) : at], *figures[at + 1 : at + 2]):
        doubtful = (
            f"{other.rare:,} rare tokens against {chosen.rare:,}, "
            if other.rare is not None and chosen.rare is not None
            else f"{other.at_risk:,} at risk against {chosen.at_risk:,}, "
            if other.at_risk is not None and chosen.at_risk is not None
            else ""
        )
        more, cost = other.embeddings - chosen.embeddings, (1 + other.cost) / (1 + chosen.cost) - 1
        sentences.append(
            f"A size of {other.size:,} has {other.compression / chosen.compression - 1:+.1%} bytes per "
            f"token, {doubtful}and {in_words(abs(more))} {'more' if more > 0 else 'fewer'} parameters in a "
            f"table of embeddings, so a byte costs {abs(cost):.1%} {'more' if cost > 0 else 'less'}."
        )
    return sentences


def size_table(figures: Sequence[SizeFigures]) -> Table:
    return Table(_COLUMNS, figures)


def size_picture(figures: Sequence[SizeFigures], hidden_size: int) -> list[str | Table]:
    """Draw each size's cost as a bar, and explain it."""
    layers, longest, rows = layer_parameters(hidden_size), 1 + max(row.cost for row in figures), []
    for row in figures:
        length = _BAR * (1 + row.cost) / longest
        body = round(length * layers / (layers + row.embeddings))
        rows.append((row.name, ("=" * body).ljust(round(length), "#").ljust(_BAR)))
    return [
        Table([_COLUMNS[0], Column("bar", "Cost of a byte".ljust(_BAR))], rows),
        cost_note(hidden_size, "=#"),
    ]


def cost_note(hidden_size: int, marks: str = "") -> str:
    layers, table = (f" ({mark})" for mark in marks) if marks else ("", "")
    return (
        f"The cost of a byte is the parameters that a token passes, over the bytes per token: those of the "
        f"layers{layers}, taken as {in_words(layer_parameters(hidden_size))}, and one table of "
        f"embeddings{table}. A model with untied embeddings stores two tables."
    )
