"""Source-Attributed BPE for HuggingFace `tokenizers`.

Importing the package lets `Tokenizer.train_from_iterator` take a `SourceAttributedBpeTrainer`.
"""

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
from hf_sabpe._moved import find_moved_modules
from hf_sabpe.corpus import Corpus
from hf_sabpe.counts import WordCounts, count_on_ray, count_words
from hf_sabpe.export import to_tiktoken
from hf_sabpe.hub import load_tokenizer, push_to_hub, save_pretrained, to_transformers, tokenizer_like
from hf_sabpe.recipes import Recipe
from hf_sabpe.training import History, Merge, SourceAttributedBpeTrainer, install_dispatcher
from hf_sabpe.vocabulary import keep_record_in_copies, new_tokenizer

__all__ = [
    "ConfigError",
    "Corpus",
    "CorpusError",
    "CountsError",
    "ExhaustedError",
    "History",
    "HubError",
    "Merge",
    "Progress",
    "Recipe",
    "SabpeError",
    "SabpeWarning",
    "SourceAttributedBpeTrainer",
    "TrainingCallback",
    "WordCounts",
    "count_on_ray",
    "count_words",
    "load_tokenizer",
    "new_tokenizer",
    "push_to_hub",
    "save_pretrained",
    "to_tiktoken",
    "to_transformers",
    "tokenizer_like",
]

# Now, not when a trainer is built: in a one-line call Python looks the method up first.
install_dispatcher()
keep_record_in_copies()
find_moved_modules()
