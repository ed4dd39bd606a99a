"""A report: building it from a comparison, and writing it as a page or as separate files."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from hf_sabpe._errors import ConfigError
from hf_sabpe._figures import FIGURE_FORMATS, save_figure
from hf_sabpe._files import StrPath, atomic_folder, check_writable, free_file_name, write_text
from hf_sabpe._table import TABLE_FORMATS, Table, html_paragraph
from hf_sabpe._text import visible
from hf_sabpe.analysis import (
    Comparison,
    CountsBySplit,
    EncodedWords,
    PruningCurve,
    audit_of,
    judged,
    rereadable,
    warn_of_overlap,
)
from hf_sabpe.editing import removal_order
from hf_sabpe.inspection import Cuts
from hf_sabpe.report._findings import Findings, detailed, shared_repositories, view_of, without_paths
from hf_sabpe.report._page import render_page
from hf_sabpe.report._sections import Block, sections_of
from hf_sabpe.report._token_tables import token_tables
from hf_sabpe.report._verdict import verdict_of
from hf_sabpe.undertrained import UndertrainedTable


class Report(Findings):
    """A page about results that you already have. Each mapping is keyed by the tokenizers' names.

    Of a name that is a path, it shows only the last part.

    Args:
        comparison: A `Comparison`.
        audits: Each tokenizer's `Audit`.
        curves: Each tokenizer's `PruningCurve` objects, by the name of their order.
        undertrained: The `UndertrainedTable` of each tokenizer's model.
        focus: The tokenizer to set against the baseline in detail. By default it is the best rival.
    """

    @property
    def verdict(self) -> str:
        """The conclusion that opens the page, one sentence a line."""
        verdict = verdict_of(self._shown)
        return "\n".join(map(visible, [*verdict.headline, *verdict.points, *verdict.cautions]))

    def _repr_html_(self) -> str:
        comparison = self._shown.comparison
        summary = comparison.summary()._repr_html_() if comparison else ""
        return html_paragraph(self.verdict) + summary

    def save(self, path: StrPath) -> Path:
        """Write one HTML file that opens offline, and return its path.

        It names repositories, and quotes a few held-out lines.

        Args:
            path: The file to write.
        """
        check_writable(path, folder=False)
        write_text(
            path, render_page(verdict_of(self._shown), sections_of(self._shown, self._tokens), self._tokens)
        )
        return Path(path)

    def export(self, folder: StrPath, *, plot_format: str = "png", table_format: str = "csv") -> list[Path]:
        """Write each plot and each whole table as a file, and return the paths.

        Args:
            folder: The folder to write.
            plot_format: `png` or `svg`.
            table_format: `csv` or `json`.
        """
        for given, known in ((plot_format, FIGURE_FORMATS), (table_format, TABLE_FORMATS)):
            if given not in known:
                raise ConfigError(f"Cannot export as {given!r}. Choose {' or '.join(known)}.")
        names: list[str] = []
        with atomic_folder(folder) as staged:
            for block in self._blocks():
                content = block.content.table() if isinstance(block.content, Cuts) else block.content
                if isinstance(content, Table):
                    names.append(free_file_name(block.name, names, f".{table_format}"))
                    content.save(staged / names[-1])
                else:
                    names.append(free_file_name(block.name, names, f".{plot_format}"))
                    save_figure(content(), staged / names[-1])
        return [Path(folder, name) for name in names]

    @cached_property
    def _shown(self) -> Findings:
        return without_paths(self)

    @cached_property
    def _tokens(self) -> dict[str, Table]:
        return token_tables(self._shown)

    def _blocks(self) -> Iterator[Block]:
        for section in sections_of(self._shown, self._tokens):
            yield from section.blocks
        for name, table in self._tokens.items():
            yield Block(f"tokens-{name}", "", table)


def build_report(
    comparison: Comparison,
    eval_data: Any,
    *,
    train_data: Any = None,
    undertrained: Mapping[str, UndertrainedTable] | None = None,
    focus: str | None = None,
    show_progress: bool = True,
) -> Report:
    """Return the full `Report` of a comparison.

    The baseline, the tokenizer in focus and those with a model get pruning curves, if they are BPE.

    Args:
        comparison: A `Comparison`.
        eval_data: The corpus that it was made on.
        train_data: The training corpus or its counts. With it, the report has audits and the merges' history.
        undertrained: By the tokenizer's name, the `UndertrainedTable` of its model.
        focus: The tokenizer to set against the baseline in detail. By default it is the best rival.
        show_progress: Whether to show a progress bar.
    """
    outline = Report(comparison, undertrained=undertrained or {}, focus=focus)
    corpus = rereadable(eval_data, "A report's pruning curves read")
    training = None if train_data is None else CountsBySplit(train_data, show_progress=show_progress)
    if training is not None and not comparison.at_risk:
        outline = replace(outline, comparison=judged(comparison, training, show_progress=show_progress))
    views = {name: view for name in detailed(outline) if (view := view_of(outline, name)) and view.is_bpe}
    audits = {}
    curves: dict[str, dict[str, PruningCurve]] = {}
    for name, view in views.items():
        orders: dict[str, dict[str, Any]] = {"reverse": {}}
        # Counts that do not fit a tokenizer have been warned of.
        if training is not None and outline.comparison and name in outline.comparison.at_risk:
            counts = training.of(view)
            audits[name] = audit_of(view, counts)
            orders["usage"] = {"data": counts}
        if name in outline.undertrained:
            orders["undertrained"] = {"undertrained": outline.undertrained[name]}
        total = comparison.evaluations[name].documents
        words = EncodedWords(view, corpus, show_progress=show_progress, total=total)
        curves[name] = {
            order: words.curve(removal_order(view, order, **needs)[: len(view.strings) // 2])
            for order, needs in orders.items()
        }
    report = replace(outline, audits=audits, curves=curves)
    if shared_repositories(report) != shared_repositories(outline):  # The comparison has warned of the rest.
        warn_of_overlap(shared_repositories(report))
    return report
