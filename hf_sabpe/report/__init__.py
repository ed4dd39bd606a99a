"""A self-contained HTML report of an analysis, and plots of under-trained tokens."""

from hf_sabpe._figures import save_figure
from hf_sabpe.report._report import Report, build_report
from hf_sabpe.undertrained import indicator_scatter, merge_tree

__all__ = ["Report", "build_report", "indicator_scatter", "merge_tree", "save_figure"]
