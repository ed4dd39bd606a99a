"""Loading, saving and publishing tokenizers in the layout that `AutoTokenizer` reads."""

from hf_sabpe.hub._auto import PROBES, auto_loaded, meaning_of_later_ids, quietly
from hf_sabpe.hub._card import (
    FALLBACK_CARD_FILE,
    README_FILE,
    code,
    is_path,
    is_users_readme,
    section,
    shown_name,
    sign,
    training_sections,
)
from hf_sabpe.hub._client import cached_commit, fetch_files, file_names, hub_errors
from hf_sabpe.hub._destination import Destination, check_destination, depends_on_vocabulary
from hf_sabpe.hub._folder import loading_fault
from hf_sabpe.hub._json import MODEL_CONFIG_FILE, TOKENIZER_FILE, object_or_empty, read_object
from hf_sabpe.hub._load import (
    LOADED_FILES,
    TokenizerSource,
    is_tokenizer_source,
    load_tokenizer,
    markers_of,
    protect_saved,
    read_folder,
    tokenizer_like,
)
from hf_sabpe.hub._locks import check_not_held_here, check_unlocked, locked
from hf_sabpe.hub._publish import push_to_hub, save_pretrained, saving_tokenizer, to_transformers
from hf_sabpe.hub._recipe_file import LOCAL_RECIPE_FILE, is_users_recipe, saved_recipe_in
from hf_sabpe.hub._roles import copy_options, missing_eos_notice, resolve_options
from hf_sabpe.hub._settings import templates_in
from hf_sabpe.hub._upload import check_repo_for_model, check_repo_id, reserve_repo, upload_folder
