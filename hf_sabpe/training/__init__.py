"""The trainer: from word counts to a trained `Tokenizer`."""

from hf_sabpe.training._chat_templates import read_chat_template, sample_chats
from hf_sabpe.training._dispatcher import install_dispatcher
from hf_sabpe.training._history import HISTORY_FORMATS, History, Merge
from hf_sabpe.training._options import OPTIONS, TrainerOptions
from hf_sabpe.training._parts import MORE_DATA, part_faults, remedies_for_few_sources
from hf_sabpe.training._reserved import reserved_tokens
from hf_sabpe.training._superwords import SUPERWORD_SHARE
from hf_sabpe.training._trainer import SourceAttributedBpeTrainer, counting_options, totals_of
