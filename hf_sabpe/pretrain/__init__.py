"""Pretrain the paper's Llama with a tokenizer, and find a model's under-trained tokens."""

from hf_sabpe.pretrain._extra import require_extra

require_extra()

# ruff: noqa: E402
from hf_sabpe.analysis._undertrained_table import UndertrainedTable
from hf_sabpe.pretrain._callback import LlamaPretrainCallback
from hf_sabpe.pretrain._job import PretrainResult, pretrain_llama
from hf_sabpe.pretrain._recipe import llama_config, llama_training_arguments
from hf_sabpe.pretrain._undertrained import find_undertrained
from hf_sabpe.pretrain._undertrained_callback import UndertrainedTokenCallback

__all__ = [
    "LlamaPretrainCallback",
    "PretrainResult",
    "UndertrainedTable",
    "UndertrainedTokenCallback",
    "find_undertrained",
    "llama_config",
    "llama_training_arguments",
    "pretrain_llama",
]
