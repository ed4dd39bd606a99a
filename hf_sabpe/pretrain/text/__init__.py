"""The text of a run: shuffled, held out, and turned into ids."""

from hf_sabpe.pretrain.text._shuffling import (
    BY_DOCUMENTS,
    Documents,
    HeldOutSample,
    byte_length,
    even_sample,
    read_held_out,
    text_groups,
)
from hf_sabpe.pretrain.text._vocabulary import (
    EOS_TOKEN,
    UNUSED_TOKENS,
    DocumentEncoder,
    Ids,
    frequent_marker,
    with_reserved_tokens,
)
