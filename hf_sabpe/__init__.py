"""Source-Attributed BPE for HuggingFace `tokenizers`."""

from hf_sabpe._callbacks import Progress, TrainingCallback
from hf_sabpe._errors import (
    ConfigError,
    CorpusError,
    CountsError,
    ExhaustedError,
    HubError,
    SabpeError,
    SabpeWarning,
)
from hf_sabpe._presets import new_tokenizer
