"""What the `Auto` classes of transformers make of a folder."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe._files import write_object
from hf_sabpe.hub._inherited import GENERIC_CLASS
from hf_sabpe.hub._json import MODEL_CONFIG_FILE, TOKENIZER_FILE
from hf_sabpe.vocabulary import Json, vocabulary_size

# Each is split in more than one way by the usual pipelines.
PROBES = (
    "def readFile(path_name):\n\n    return  open(path_name).read(1234567) # IT'S done.\r\n",
    " x =  20480;\n\t\tif (a/b) {\n  3.14159 }\n\n\n  ",
    "nai\u0308ve \ufb01n café 日本語 Привет 🦀",
)
_MOST_PROBED_TOKENS = 50


def try_loading(folder: Path, model_config: Json) -> tuple[bool, str | None]:
    """Tell whether `AutoTokenizer` loads the folder, and how it fails or departs from tokenizer.json."""
    from transformers import __version__

    opening = f"AutoTokenizer of transformers {__version__}"
    if model_config:
        opening = f"Beside the {model_config.get('model_type', 'given')} {MODEL_CONFIG_FILE}, {opening}"
        write_object(folder / MODEL_CONFIG_FILE, model_config)
    try:
        loaded = auto_loaded("AutoTokenizer", folder)
        text = _misread_text(loaded, Tokenizer.from_file(str(folder / TOKENIZER_FILE)))
    except Exception as error:  # A class may raise anything.
        return False, f"{opening} cannot use this tokenizer ({error}). Load it with {GENERIC_CLASS}."
    finally:
        (folder / MODEL_CONFIG_FILE).unlink(missing_ok=True)
    if text is None:
        return True, None
    return True, (
        f"{opening} loads this tokenizer as {type(loaded).__name__}, which gives other ids than its "
        f"{TOKENIZER_FILE}, as for {text!r}. {GENERIC_CLASS}.from_pretrained gives the file's."
    )


def auto_loaded(auto_class: str, folder: Path) -> Any:
    import transformers

    with quietly():
        loader = getattr(transformers, auto_class)
        return loader.from_pretrained(folder, trust_remote_code=False, local_files_only=True)


@contextmanager
def quietly() -> Iterator[None]:
    """Silence transformers. What transformers has to say of a trial is no news for the user."""
    from transformers.utils import logging

    verbosity = logging.get_verbosity()
    logging.set_verbosity_error()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.set_verbosity(verbosity)


def meaning_of_later_ids(loaded: Any) -> str | None:
    """Return what a class makes of an id past its vocabulary, if anything: it then reads ids by
    their place.
    """
    beyond = [len(loaded)]
    for name, parameter in inspect.signature(loaded.decode).parameters.items():
        with suppress(Exception), quietly():  # To fail on such an id is to give it no meaning.
            meant = loaded.decode(beyond, **{name: True}) if parameter.default is False else ""
            if meant and isinstance(meant, str) and meant != loaded.decode(beyond):
                return (
                    f"{type(loaded).__name__} gives a meaning to every id after its added tokens: with "
                    f"{name}=True it decodes {beyond[0]} as {meant!r}"
                )
    return None


def appended_tokens_notice(folder: Path, tokenizer: Tokenizer) -> str | None:
    """Return a warning, if `tokenizer` ends in learned tokens that its class would take for
    something else.
    """
    added = tokenizer.get_added_tokens_decoder()
    if added and vocabulary_size(tokenizer) - 1 not in added:
        with suppress(Exception):  # `try_loading` reports that.
            if meaning := meaning_of_later_ids(auto_loaded("AutoTokenizer", folder)):
                return f"{meaning}. The new tokens have such ids, so their text can be lost."
    return None


def _misread_text(loaded: Any, tokenizer: Tokenizer) -> str | None:
    """Return a text to which `loaded` gives other ids than `tokenizer`, if one is found."""
    if getattr(tokenizer.model, "dropout", None):
        return None
    tokenizer.no_padding()
    tokenizer.no_truncation()
    tokenizer.encode_special_tokens = loaded.split_special_tokens
    size = tokenizer.get_vocab_size(with_added_tokens=False)
    # The newest tokens are the likeliest to depend on the split.
    newest = [tokenizer.decode([index]) for index in range(max(size - _MOST_PROBED_TOKENS, 0), size)]
    added = [token.content for _, token in sorted(tokenizer.get_added_tokens_decoder().items())]
    # A class's own marks, such as CodeLlama's <FILL_ME>, are meant to give other ids.
    marked = [f"a{token} b" for token in added if token != getattr(loaded, "fill_token", None)]
    texts = sorted([*PROBES, *filter(None, newest), *marked[:_MOST_PROBED_TOKENS]], key=len)
    return next((t for t in texts if loaded(t, verbose=False)["input_ids"] != tokenizer.encode(t).ids), None)
