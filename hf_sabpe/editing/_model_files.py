"""Reading a model in order to change it, and writing it back."""

import json
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe._errors import OutOfMemoryError, SabpeWarning
from hf_sabpe._files import StrPath
from hf_sabpe._outputs import one_job, same_file
from hf_sabpe.editing._config_file import restore_config
from hf_sabpe.editing._ownership import check_belongs, has_new_rows, own_tokens, set_own_tokens
from hf_sabpe.editing._source import ModelSource, note_main_branch
from hf_sabpe.hub import saving_tokenizer

NEEDS_TRAINING = (
    "The model needs training before use. It has never seen the new tokens, so on text that holds them it is "
    "worse than it was. Give this folder and some code to `hf-sabpe adapt`, which teaches it them."
)
_GENERATION_FILE = "generation_config.json"


def load_whole_model(source: str, tokenizer: Tokenizer, max_memory: int | str | None = None) -> Any:
    """Return the model of `tokenizer`, as the class that it was saved from, so that it keeps every part."""
    from hf_sabpe.models import load_model

    model = load_model(source, as_saved=True, before_loading=partial(_check_memory, source, max_memory))
    adopt(model, source, tokenizer)
    return model


def adopt(model: Any, source: str, tokenizer: Tokenizer) -> None:
    """Make sure that `tokenizer` is that of a model which has just been loaded from `source`."""
    note_main_branch(model)
    if (tokens := own_tokens(model)) is None:
        warnings.warn(
            f"{source} has no tokenizer, so nothing shows that this one is the model's. With another, tokens "
            "get each other's embeddings. To have that checked, save the model's tokenizer beside it.",
            SabpeWarning,
            stacklevel=2,
        )
    check_belongs(tokens, tokenizer)
    set_own_tokens(model, tokens)


@one_job()
def save_together(
    folder: StrPath,
    tokenizer: Tokenizer,
    model: Any,
    texts: Mapping[str, str] | None = None,
    *,
    card: Sequence[str] = (),
    overwrite: bool = False,
) -> None:
    """Write a tokenizer, its model unless that is `None`, and `texts` by file name: all, or none.

    What else transformers loads from the model's source comes along, and the result is tried before it takes
    its place. `card` holds paragraphs about the model.
    """
    config = None if model is None else json.loads(model.config.to_json_string())
    about_model = card or ([NEEDS_TRAINING] if has_new_rows(model) else [])
    with saving_tokenizer(tokenizer, folder, {}, config, about_model, overwrite=overwrite) as staged:
        for name, text in (texts or {}).items():
            (staged / name).write_bytes(text.encode())
        if model is not None:
            _add_model(staged, Path(folder), tokenizer, model)


def _add_model(staged: Path, target: Path, tokenizer: Tokenizer, model: Any) -> None:
    from hf_sabpe.editing._reloading import check_saved

    check_belongs(own_tokens(model), tokenizer)
    _save_model(staged, model)
    if source := ModelSource.of(model):
        renumber = partial(_renumber, source.tokens() or {}, tokenizer)
        restore_config(source.folder, staged, renumber)
        source.carry_over(staged, renumber, in_place=same_file(source.folder, target))
    check_saved(staged, model, source)


def _save_model(folder: Path, model: Any) -> None:
    """Save the model. transformers loads generation settings that it refuses to save, such as a temperature
    left unused.
    """
    generation = getattr(model, "generation_config", None)
    if generation is None or not model.can_generate():
        model.save_pretrained(folder)
        return
    try:
        model.generation_config = type(generation)()
        model.save_pretrained(folder)
    finally:
        model.generation_config = generation
    generation.to_json_file(folder / _GENERATION_FILE, use_diff=True)


def _renumber(old: Mapping[int, str], tokenizer: Tokenizer, settings: dict[str, Any]) -> bool:
    from hf_sabpe.editing._settings import RemovedTokenError, is_ban, renumbered_settings

    def new_id(name: str, index: int) -> int:
        found = tokenizer.token_to_id(old[index]) if index in old else index
        if found is None and is_ban(name):  # The id is now another token's.
            raise RemovedTokenError
        return index if found is None else int(found)

    before = json.dumps(settings)
    for (holder, name), value in renumbered_settings(settings, len(old), new_id):
        holder[name] = value
    return json.dumps(settings) != before


def _check_memory(source: str, max_memory: int | str | None, loader: Any, config: Any) -> None:
    import torch

    from hf_sabpe.models import Room, table_copies, without_weights

    skeleton, room = without_weights(loader, config), Room.on(torch.device("cpu"), max_memory)
    width = (config.dtype or torch.float32).itemsize
    # The weights are mapped, when they are read and again when the result is tried.
    mapped = 2 * width * skeleton.num_parameters() if room.counts_mapped_files else 0
    if shortfall := room.shortfall(mapped + table_copies(skeleton, width)):
        raise OutOfMemoryError(
            f"The model cannot be edited in this memory. {source} {shortfall}. "
            f"Edit the tokenizer without --model, or {room.more}."
        )
