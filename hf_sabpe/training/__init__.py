"""The trainer: from word counts to a trained `Tokenizer`."""

from hf_sabpe.training._dispatcher import install_dispatcher
from hf_sabpe.training._history import HISTORY_FORMATS, History, Merge
from hf_sabpe.training._options import ON_EXHAUSTED, PRIORITIES
from hf_sabpe.training._side_by_side import train_each
from hf_sabpe.training._trainer import SourceAttributedBpeTrainer
