"""Pretrain the paper's Llama with a tokenizer."""

from hf_sabpe._checks import require_extra

require_extra()

# ruff: noqa: E402
from hf_sabpe.pretrain._callback import LlamaPretrainCallback
from hf_sabpe.pretrain._checkpoints import checkpoint_to_resume
from hf_sabpe.pretrain._compiling import decoder_layers
from hf_sabpe.pretrain._devices import has_accelerator, has_bf16, pass_tokens
from hf_sabpe.pretrain._job import PretrainResult, pretrain_llama
from hf_sabpe.pretrain._loss import TotalLoss, next_tokens, positions_at_once
from hf_sabpe.pretrain._options import RunKeywords, RunOptions
from hf_sabpe.pretrain._packing import IGNORED_LABEL, PackedSequences
from hf_sabpe.pretrain._plan import (
    Schedule,
    TrainingPlan,
    llama_config,
    llama_training_arguments,
)
from hf_sabpe.pretrain._run import Run, TrainingJob, check_reiterable
from hf_sabpe.pretrain._trainer import HeldOut, PackedTrainer
from hf_sabpe.pretrain.text import (
    BY_DOCUMENTS,
    DocumentEncoder,
    Documents,
    HeldOutSample,
    byte_length,
    even_sample,
    read_held_out,
)

__all__ = [
    "LlamaPretrainCallback",
    "PretrainResult",
    "llama_config",
    "llama_training_arguments",
    "pretrain_llama",
]
