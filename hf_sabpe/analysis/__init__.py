"""Evaluating, comparing, auditing and pruning tokenizers."""

from hf_sabpe.analysis._audit import Audit, TokenAudit, audit
from hf_sabpe.analysis._candidate import Candidate
from hf_sabpe.analysis._comparison import Comparison, compare
from hf_sabpe.analysis._embeddings import cut_embeddings, grow_embeddings
from hf_sabpe.analysis._evaluation import Evaluation
from hf_sabpe.analysis._measure import evaluate
from hf_sabpe.analysis._prune import Pruned, prune
from hf_sabpe.analysis._pruning_curve import PruningCurve, pruning_curve
from hf_sabpe.analysis._sweep import Sweep, train_sweep
from hf_sabpe.analysis._table import Table
from hf_sabpe.analysis._undertrained_table import UndertrainedTable

__all__ = [
    "Audit",
    "Candidate",
    "Comparison",
    "Evaluation",
    "Pruned",
    "PruningCurve",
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
    "train_sweep",
]
