"""Changing what exists: pruning a tokenizer, and fitting a model's embeddings to one."""

from hf_sabpe.editing._embeddings import cut_embeddings, grow_embeddings, old_pieces
from hf_sabpe.editing._model_files import NEEDS_TRAINING, adopt, load_whole_model, save_together
from hf_sabpe.editing._ownership import check_can_grow, files_beside
from hf_sabpe.editing._prune import AtRisk, Pruned, prune
from hf_sabpe.editing._removal import ORDERS, removal_order
