"""A `Tokenizer` as data: its JSON, its tokens, its presets and the record of its training."""

from hf_sabpe.vocabulary._categories import CATEGORIES, NAME_STYLES, categorize, name_parts
from hf_sabpe.vocabulary._line_breaks import PromptEnds, fuses_a_line_break, prompt_ends
from hf_sabpe.vocabulary._lines import line_pattern, line_split
from hf_sabpe.vocabulary._phrases import word_pattern
from hf_sabpe.vocabulary._presets import PRESETS, new_tokenizer
from hf_sabpe.vocabulary._provenance import (
    DIGEST_BYTES,
    MERGE_FIGURES,
    RECIPE_HEADER,
    Provenance,
    attach_provenance,
    provenance_of,
)
from hf_sabpe.vocabulary._record import keep_record_in_copies, record, recorded
from hf_sabpe.vocabulary._roles import ROLES, roles_of, usual_roles
from hf_sabpe.vocabulary._sample_code import SAMPLE_CODE, safe_in_sample_code
from hf_sabpe.vocabulary._splits import GPT2_PATTERN, as_pre_tokenizer, patterns_of, preset_of, regex_step
from hf_sabpe.vocabulary._superword_splits import SUPERWORD_SPLITS, SuperwordSplit, default_superword_split
from hf_sabpe.vocabulary._tokenizer_json import (
    AFFIXES,
    BYTE_CHARACTERS,
    FALLBACK_BYTES,
    Json,
    config_text,
    core_model,
    is_byte_level,
    is_fallback_model,
    parse_config,
    read_bpe_config,
    read_config,
    require_bpe,
    steps,
    token_references,
    tokens_by_id,
    untrained_config,
    unwrapped,
)
from hf_sabpe.vocabulary._view import (
    Vocabulary,
    encode_texts,
    is_spare,
    opening_ids,
    plain_copy,
    required_ids,
    reserved_ids,
    single_ids,
    token_bytes,
    vocabulary_size,
)
