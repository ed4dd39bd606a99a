"""Reproduce the paper's tables on the reference corpus, with the paper's figures beside ours.

    python -m benchmarks.paper.tables CORPUS [-o DIR] [--picky-python PYTHON]

CORPUS holds train.parquet and eval.parquet. The tables go to the terminal and to DIR, as Markdown and CSV,
with the report of the multilingual sweep. The slow baselines are cached in DIR.
"""

import argparse
import hashlib
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from statistics import mean

from benchmarks.paper import figures as paper
from benchmarks.paper.baselines import PRETOKENIZER, SPECIAL_TOKENS, picky_bpe, stock_baseline
from hf_sabpe._files import check_writable, write_text
from hf_sabpe._table import COUNT, Column
from hf_sabpe.analysis import BASELINES, Candidate, Comparison, Sweep, Table, audit, compare, train_sweep
from hf_sabpe.corpus import Corpus
from hf_sabpe.report import build_report

BEST = "F*logR*L"
SAMPLE_ONE_IN = 10
STYLES = {"compression": ".3f", "coverage": COUNT, "mean_token_length": ".2f", "gini": ".4f"}
TITLES = {
    "compression": "Bytes per token",
    "coverage": "Tokens used",
    "mean_token_length": "Mean length",
    "three_digit_numbers": "3-digit",
    "steps": "Steps",
    "gini": "Gini",
    "language_mean": "Mean over languages",
    "rare": "Emitted < 3",
    "vocab_size": "Vocabulary",
}


class Reproduction:
    def __init__(self, corpus: Path, output: Path, vocab_size: int, picky_python: Path | None) -> None:
        self.train, self.eval = Corpus(corpus / "train.parquet"), Corpus(corpus / "eval.parquet")
        self.output, self.vocab_size, self.picky_python = output, vocab_size, picky_python
        digest = hashlib.sha256((corpus / "train.parquet").read_bytes()).hexdigest()[:12]
        self.cache = output / f"cache-{digest}-{vocab_size}"

    def tables(self) -> Iterator[tuple[str, Table]]:
        sweep = self.sweep(self.train, "multilingual")
        yield from self.multilingual(sweep)
        for language in ("Java", "Python"):
            keys = ["compression", "coverage", "mean_token_length", "steps", "vocab_size"]
            full = self.monolingual(language, self.vocab_size)
            yield language.lower(), beside_paper(full, keys, paper.MONOLINGUAL[language])
            # One language of this corpus cannot fill the paper's size under most criteria.
            small = self.monolingual(language, self.vocab_size // 4)
            yield f"{language.lower()}-small", beside_paper(small, keys, {})
        comparison = compare(self.sweep(sweep.counts, "min-languages").tokenizers, self.eval)
        means = {
            name: {"language_mean": mean(figures.compression for figures in evaluation.languages.values())}
            for name, evaluation in comparison.evaluations.items()
        }
        yield "gini", beside_paper(comparison, ["gini", "language_mean", "vocab_size"], paper.GINI, means)
        yield "pickybpe", self.on_sample()

    def sweep(self, data: object, variants: object, vocab_size: int | None = None) -> Sweep:
        options = {"pretokenizer": PRETOKENIZER, "special_tokens": SPECIAL_TOKENS, "show_progress": False}
        return train_sweep(data, variants, vocab_size=vocab_size or self.vocab_size, **options)

    def monolingual(self, language: str, vocab_size: int) -> Comparison:
        sweep = self.sweep(self.train.replace(languages=[language]), "monolingual", vocab_size)
        return compare(sweep.tokenizers, self.eval.replace(languages=[language]))

    def multilingual(self, sweep: Sweep) -> Iterator[tuple[str, Table]]:
        baselines = {
            kind: stock_baseline(
                kind, (document.text for document in self.train), self.vocab_size, self.cache
            )
            for kind in BASELINES
        }
        comparison = compare(sweep.tokenizers | baselines, self.eval)
        rare = {
            name: {"rare": sum(len(t.token) > 1 and t.emitted < 3 for t in audit(each, sweep.counts).tokens)}
            for name, each in sweep.tokenizers.items()
        }
        keys = ["compression", "coverage", "mean_token_length", "three_digit_numbers", "rare"]
        yield "multilingual", beside_paper(comparison, keys, paper.MULTILINGUAL, rare)
        yield "difference", difference(comparison)
        report = build_report(comparison, self.eval, train_data=sweep.counts, focus=BEST)
        report.save(self.output / "report.html")

    def on_sample(self) -> Table:
        """PickyBPE is pure Python, so it trains on a sample, and so do the two rows beside it."""
        sample = list(islice(self.train, 0, None, SAMPLE_ONE_IN))
        tokenizers = self.sweep(sample, {"BPE": {"priority": "F"}, BEST: {"priority": BEST}}).tokenizers
        with ExitStack() as stack:
            if self.picky_python:
                texts = (document.text for document in sample)
                picky = stack.enter_context(picky_bpe(self.picky_python, texts, self.vocab_size, self.cache))
                tokenizers["PickyBPE"] = Candidate(picky, vocabulary=picky.vocabulary)
            comparison = compare(tokenizers, self.eval)
        return beside_paper(comparison, ["compression", "coverage", "mean_token_length"], paper.ALTERNATIVES)


def beside_paper(comparison: Comparison, keys: list[str], theirs: dict, extra: dict | None = None) -> Table:
    """A cell reads "ours (the paper's)". `theirs` holds the paper's figures in the order of `keys`."""
    rows = []
    for record in comparison.summary().records():
        name = record["tokenizer"]
        record |= (extra or {}).get(name, {})
        published = dict(zip(keys, theirs.get(name, "").split(), strict=False))
        cells = [
            Column(key, key, STYLES.get(key, ".3f" if key == "language_mean" else COUNT)).show(
                record.get(key)
            )
            + (f" ({published[key]})" if published.get(key, "-") != "-" else "")
            for key in keys
        ]
        gain = "" if record["gain"] is None else f"{record['gain']:+.2%}"
        if record["gain_low"] is not None:
            gain += f" [{100 * record['gain_low']:+.2f}, {100 * record['gain_high']:+.2f}]"
        rows.append([name, *cells, gain])
    columns = [Column("tokenizer", "Tokenizer"), *(Column(key, TITLES[key]) for key in keys)]
    return Table([*columns, Column("gain", "Gain [95%]")], rows)


def difference(comparison: Comparison) -> Table:
    """Ours above the diagonal, the paper's below."""
    matrix = comparison.to_dict()["vocabulary_difference"]
    names = list(paper.DIFFERENCE)
    rows = [
        [f"{place + 1}. {name}", *paper.DIFFERENCE[name], 0]
        + [matrix.get(name, {}).get(other) for other in names[place + 1 :]]
        for place, name in enumerate(names)
    ]
    numbers = [Column(str(number), str(number), COUNT) for number in range(1, len(names) + 1)]
    return Table([Column("tokenizer", "Tokenizer"), *numbers], rows)


def markdown(table: Table) -> str:
    lines = [[column.title for column in table.columns], ["---", *["---:"] * (len(table.columns) - 1)]]
    lines += [[f"`{name}`", *map(Column.show, table.columns[1:], cells)] for name, *cells in table.rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpus", type=Path, metavar="CORPUS")
    parser.add_argument("-o", "--output", type=Path, default=Path("build/paper-tables"), metavar="DIR")
    parser.add_argument("--vocab-size", type=int, default=32768)
    parser.add_argument("--picky-python", type=Path, metavar="PYTHON", help="has pickybpe-bauwenst==1.2.0")
    args = parser.parse_args()
    for path in (args.corpus / "train.parquet", args.corpus / "eval.parquet", args.picky_python):
        if path and not path.is_file():
            parser.error(f"{path} does not exist")
    check_writable(args.output, folder=True)
    parts = []
    for name, table in Reproduction(args.corpus, args.output, args.vocab_size, args.picky_python).tables():
        print(f"{name}: ours (the paper's)\n{table}\n", flush=True)
        table.save(args.output / f"{name}.csv")
        parts.append(f"## {name}\n\n{markdown(table)}\n")
    write_text(args.output / "tables.md", "\n".join(parts))
    if not args.picky_python:
        print("There is no PickyBPE row without --picky-python.")


if __name__ == "__main__":
    main()
