"""Loading a transformers model, reading its weights, and estimating its memory."""

from importlib.util import find_spec

from hf_sabpe._checks import require_extra

if not find_spec("torch"):  # Whoever has a model already needs no more than that.
    require_extra()

from hf_sabpe.models._memory import Footprint, Room, footprint_of, gpu_memory, table_copies
from hf_sabpe.models._weights import (
    check_device,
    embedding_table,
    evaluating,
    input_device,
    is_plain,
    load_model,
    placed,
    without_weights,
)
