"""The demo: plain BPE against SA-BPE on the Python code that is installed here."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe._errors import CorpusError, ExhaustedError, SabpeError
from hf_sabpe._files import StrPath, check_writable
from hf_sabpe._table import COUNT, TOKEN, Column, token_text
from hf_sabpe._text import paragraph, text_table, visible
from hf_sabpe.analysis import Audit, Table, audit, compare, on_gain, train_sweep
from hf_sabpe.corpus import Corpus, Document, hold_out, installed_packages
from hf_sabpe.counts import WordCounts
from hf_sabpe.hub import check_destination, save_pretrained
from hf_sabpe.report import build_report
from hf_sabpe.training import SourceAttributedBpeTrainer

_PLAIN, _ATTRIBUTED, _WIDESPREAD = "BPE", "SA-BPE", "widespread"
_VARIANTS = {_PLAIN: {"priority": "F"}, _ATTRIBUTED: {"priority": "F*logR*L"}}
_VOCAB_SIZE = 12_288
_SPECIAL = ["<|endoftext|>"]
_SAMPLE_BYTES = 20_000_000
_HELD_OUT_SHARE, _HELD_OUT_FILES = 0.25, 6
_FEWEST_PACKAGES = 8
_SNIPPET = "def read_config(path: str) -> dict:\n    return json.loads(Path(path).read_text())  # é, 中\n"


def run_demo(folder: StrPath, *, overwrite: bool = False) -> Iterator[str]:
    """Do the demo in `folder`, yielding its output by paragraph. The last ends with the report's path."""
    target = Path(folder)
    check_destination(target / "tokenizer", overwrite=overwrite)
    check_writable(target / "report.html", folder=False)
    train, held_out = _split(installed_packages(max_bytes=_SAMPLE_BYTES))
    yield (
        f"Each installed Python package is one repository.\nTraining on {_size(train)}.\n"
        f"Evaluating on {_size(held_out)} that no tokenizer sees in training."
    )
    sweep = train_sweep(
        train, _VARIANTS, vocab_size=_VOCAB_SIZE, special_tokens=_SPECIAL, show_progress=False
    )
    tokenizers = sweep.tokenizers | _widespread(sweep.counts)
    comparison = compare(tokenizers, held_out)
    report = build_report(comparison, held_out, train_data=sweep.counts, focus=_ATTRIBUTED)
    audits = {name: report.audits.get(name) or audit(each, sweep.counts) for name, each in tokenizers.items()}
    yield _side_by_side(audits, comparison.summary())
    yield paragraph(" ".join(on_gain(comparison, _ATTRIBUTED)))
    dropped = set(comparison.tokens_only_in(_PLAIN, _ATTRIBUTED))
    yield f"SA-BPE dropped {len(dropped):,} tokens, such as:\n{_examples(report.audits[_PLAIN], dropped)}"
    saved = save_pretrained(sweep.tokenizers[_ATTRIBUTED], target / "tokenizer", overwrite=overwrite)
    yield _reload(saved, sweep.tokenizers[_ATTRIBUTED].encode(_SNIPPET).ids)
    yield f"The report:\n{visible(str(report.save(target / 'report.html').absolute()))}"


def _split(documents: Sequence[Document]) -> tuple[list[Document], list[Document]]:
    packages = sorted({document.repo or "" for document in documents})
    if len(packages) < _FEWEST_PACKAGES:
        raise CorpusError(
            f"The demo found the source of only {len(packages)} installed packages, and needs "
            f"{_FEWEST_PACKAGES}. Install a few more, or use `hf-sabpe compare` on code of your own."
        )
    train, held_out = hold_out(Corpus(documents), _HELD_OUT_SHARE)
    # A few files each, so that no one package decides the result.
    return list(train), list(held_out.replace(max_files_per_repo=_HELD_OUT_FILES))


def _size(documents: Sequence[Document]) -> str:
    megabytes = sum(len(document.text.encode()) for document in documents) / 1e6
    return f"{megabytes:.1f} MB from {len({document.repo for document in documents})} packages"


def _widespread(counts: WordCounts) -> dict[str, Tokenizer]:
    """Train it, unless the corpus is too small to fill its vocabulary."""
    tokenizer = counts.new_tokenizer()
    options: dict[str, Any] = {"special_tokens": _SPECIAL, "show_progress": False, "on_exhausted": "error"}
    try:
        SourceAttributedBpeTrainer(_VOCAB_SIZE, widespread=True, **options).train(tokenizer, counts)
    except ExhaustedError:
        return {}
    return {_WIDESPREAD: tokenizer}


def _side_by_side(audits: dict[str, Audit], summary: Table) -> str:
    wanted = ("vocab_size", "compression", "coverage", "mean_token_length", "three_digit_numbers")
    columns = {column.key: column for column in summary.columns}
    rows = [(columns[key].title, *(columns[key].show(r[key]) for r in summary.records())) for key in wanted]
    for title, reasons in (("Tokens from one package", ["one-repository"]), ("Tokens at risk", [])):
        rows.append((title, *(f"{len(each.at_risk(*reasons)):,}" for each in audits.values())))
    seldom = (sum(t.rank is not None and t.emitted < 10 for t in each.tokens) for each in audits.values())
    rows.append(("Used under 10 times in training", *(f"{count:,}" for count in seldom)))
    return text_table(["", *audits], rows)


def _examples(plain: Audit, dropped: set[bytes]) -> Table:
    """Return the longest dropped token of each package that alone is responsible for some."""
    longest = {
        token.repository: token
        for token in sorted(plain.at_risk("one-repository"), key=lambda token: len(token.token))
        if token.token in dropped and any(map(str.isalpha, token.token.decode(errors="ignore")))
    }
    chosen = sorted(longest.values(), key=lambda token: -token.frequency)[:8]
    return Table(
        [
            Column("token", "Token", TOKEN),
            Column("frequency", "Occurrences", COUNT),
            Column("only", "All in"),
        ],
        [(token_text(token.token), token.frequency, token.repository) for token in chosen],
    )


def _reload(folder: Path, expected: list[int]) -> str:
    from transformers import AutoTokenizer

    reloaded = AutoTokenizer.from_pretrained(folder)
    ids = reloaded(_SNIPPET)["input_ids"]
    if ids != expected or reloaded.decode(ids) != _SNIPPET:
        raise SabpeError(f"AutoTokenizer does not reproduce the tokenizer in {folder}. Upgrade transformers.")
    return (
        f"Saved the SA-BPE tokenizer in {visible(str(folder))}.\n"
        "AutoTokenizer loads it, gives the same ids, and decodes them to the exact text."
    )
