"""Evaluating, comparing, auditing and pruning tokenizers."""

from hf_sabpe._table import Table
from hf_sabpe.analysis._candidate import Candidate, vocabulary_of
from hf_sabpe.analysis._check import Check, train_and_check
from hf_sabpe.analysis._comparing import check_resampling, compare, judged, named_candidates
from hf_sabpe.analysis._comparison import (
    Comparison,
    best_among,
    check_names,
    counted_sources,
    counts_rare,
    on_gain,
    parts_table,
    rare_of,
    renamed,
    repositories_of,
    sample_lines,
    sizes_of,
    standing_of,
    superword_cautions,
    verdict_points,
)
from hf_sabpe.analysis._evaluation import FIGURES, RARE, Evaluation
from hf_sabpe.analysis._measure import evaluate
from hf_sabpe.analysis._pruning_curve import EncodedWords, PruningCurve, pruning_curve
from hf_sabpe.analysis._rare import MODEL_TOKENS, SIGHTINGS, RareTokens, rare_note, token_budget
from hf_sabpe.analysis._reading import (
    CountsBySplit,
    check_has_text,
    overlap_notice,
    rereadable,
    warn_of_overlap,
)
from hf_sabpe.analysis._sizes import HIDDEN_SIZE, MOST_HIDDEN_SIZE, SizeFigures, cost_note
from hf_sabpe.analysis._sweep import (
    BASELINES,
    SWEEPS,
    Sweep,
    sweep_names,
    train_baseline,
    train_sweep,
    variant_folders,
)
from hf_sabpe.analysis._trial import enough_of, for_a_trial
from hf_sabpe.analysis.audits import REASONS, TOKEN_COLUMNS, Audit, TokenAudit, audit, audit_of
from hf_sabpe.editing import Pruned, cut_embeddings, grow_embeddings, prune
from hf_sabpe.undertrained import UndertrainedTable

__all__ = [
    "Audit",
    "Candidate",
    "Check",
    "Comparison",
    "Evaluation",
    "Pruned",
    "PruningCurve",
    "RareTokens",
    "Sweep",
    "Table",
    "TokenAudit",
    "UndertrainedTable",
    "audit",
    "compare",
    "cut_embeddings",
    "evaluate",
    "grow_embeddings",
    "prune",
    "pruning_curve",
    "train_and_check",
    "train_sweep",
]
