"""Pretrain the paper's Llama with a tokenizer, and find a model's under-trained tokens."""

from hf_sabpe._checks import require_extra

require_extra()

# ruff: noqa: E402
from hf_sabpe.pretrain._callback import LlamaPretrainCallback
from hf_sabpe.pretrain._job import PretrainResult, pretrain_llama
from hf_sabpe.pretrain._recipe import llama_config, llama_training_arguments
from hf_sabpe.undertrained import UndertrainedTable, UndertrainedTokenCallback, find_undertrained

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
