"""Whether a tokenizer can be written to a folder or a repository without damage to what is there."""

import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError
from hf_sabpe._files import StrPath, check_writable
from hf_sabpe._text import visible
from hf_sabpe.hub._card import README_FILE, SPARE_CARD_FILE, is_users_readme
from hf_sabpe.hub._json import CONFIG_FILE, MODEL_CONFIG_FILE, TOKENIZER_FILE, read_object
from hf_sabpe.hub._load import load_tokenizer
from hf_sabpe.hub._roles import resolve_options
from hf_sabpe.hub._training_record import RECORD_FILE

_WEIGHTS = re.compile(
    r"[^/]*\.(safetensors|gguf|onnx|pt|pth|ckpt|h5|msgpack|tflite)|([^/]*model|consolidated)[^/]*\.(bin|npz)"
)
# What saving a model replaces.
_STANDARD_WEIGHTS = re.compile(r"model(-\d+-of-\d+)?\.safetensors")
_SETTINGS_FILES = (CONFIG_FILE, "chat_template.jinja", "special_tokens_map.json")
_USUAL_PADDINGS = (1, 8, 64, 128)


def check_destination(
    folder: StrPath, *, overwrite: bool, tokenizer: Tokenizer | None = None, with_model: bool = False
) -> None:
    """Fail now if `folder` is not writable, or if saving there would damage a model or lose settings.

    `tokenizer` is the one to be written, or `None` if it is not trained yet. `with_model` says that weights
    which fit it are written too. An earlier result of this package is replaced without `overwrite`.
    """
    check_writable(folder, folder=True)
    target = Path(folder)
    if overwrite or not target.is_dir():
        return
    names = [path.name for path in target.iterdir() if path.is_file()]
    if harm := harm_of_saving(target, names, tokenizer, with_model=with_model):
        raise ConfigError(
            f"{target} {harm}. Choose another folder, or pass --overwrite to write there all the same."
        )


def harm_of_saving(
    folder: Path, names: Collection[str], tokenizer: Tokenizer | None, *, with_model: bool = False
) -> str | None:
    """What would be damaged among the files `names`. Of those, `folder` need not hold the weights."""
    ours = _is_ours(folder)
    weights = sorted(filter(_WEIGHTS.fullmatch, names))
    if with_model and ours:
        weights = [name for name in weights if not _STANDARD_WEIGHTS.fullmatch(name)]
    has_settings = not ours and any(name in names for name in _SETTINGS_FILES)
    if not weights and not has_settings:
        return None
    present = None
    if tokenizer is not None:
        with suppress(ConfigError):  # Nothing is known to fit a tokenizer that cannot be read.
            present = load_tokenizer(folder)
    if weights and (tokenizer is None or not _fits(tokenizer, present, folder)):
        fate = "be lost or not fit" if with_model else "not fit"
        return f"holds a model's weights ({visible(weights[0])}), which would {fate} the new tokenizer"
    if not has_settings:
        return None
    if tokenizer is None or present is None:
        return "holds another tokenizer, whose settings would be lost"
    kept = resolve_options(tokenizer, {})
    lost = [name for name, value in resolve_options(present, {}).items() if value and not kept.get(name)]
    return f"holds another tokenizer, whose {visible(', '.join(lost))} would be lost" if lost else None


def _is_ours(folder: Path) -> bool:
    """Whether this package wrote the folder's tokenizer, and nothing has saved another over it."""
    cards = (folder / name for name in (README_FILE, SPARE_CARD_FILE))
    signed = (folder / RECORD_FILE).is_file() or any(c.is_file() and not is_users_readme(c) for c in cards)
    return signed and "added_tokens_decoder" in _object_at(folder / CONFIG_FILE)


def _fits(tokenizer: Tokenizer, present: Tokenizer | None, folder: Path) -> bool:
    """Whether the weights were made for this vocabulary, as far as the files beside them tell."""
    vocabulary = tokenizer.get_vocab()
    size = max(vocabulary.values(), default=-1) + 1
    config = _object_at(folder / MODEL_CONFIG_FILE)
    rows = config.get("vocab_size") or (config.get("text_config") or {}).get("vocab_size")
    if present is None:
        alone = not any((folder / name).exists() for name in (TOKENIZER_FILE, CONFIG_FILE))
        return alone and any(rows == size + -size % multiple for multiple in _USUAL_PADDINGS)
    # A model that was resized for this tokenizer may have been saved first.
    return present.get_vocab() == vocabulary or rows == size != present.get_vocab_size()


def _object_at(path: Path) -> dict[str, Any]:
    with suppress(ConfigError):
        return read_object(path)
    return {}
