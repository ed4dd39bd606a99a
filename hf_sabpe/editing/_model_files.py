"""Reading a model in order to change it, and writing it back."""

import re
import shutil
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe._errors import SabpeWarning
from hf_sabpe._files import StrPath, atomic_folder, write_text
from hf_sabpe.hub import README_FILE, save_pretrained

_WEIGHTS = re.compile(r"model(-\d+-of-\d+)?\.safetensors(\.index\.json)?")
# How a multimodal model's images and sound are prepared. `save_pretrained` of the model leaves them out.
_PROCESSOR_FILES = "*processor_config.json"


def load_whole_model(source: str, revision: str | None = None, token: str | None = None) -> Any:
    """A model of any architecture, as the class that it was saved from, so that it keeps every part."""
    from hf_sabpe.undertrained import load_model

    return load_model(source, revision, token, as_saved=True)


def save_together(
    folder: StrPath, tokenizer: Tokenizer, model: Any, texts: Mapping[str, str] | None = None
) -> None:
    """Write a tokenizer, its model unless that is `None`, and `texts` by file name, each file whole."""
    existed = Path(folder).is_dir()
    with atomic_folder(folder) as staged:
        for name, text in (texts or {}).items():
            write_text(staged / name, text)
        if model is not None:
            model.save_pretrained(staged)
            source = getattr(model, "name_or_path", None)
            for file in Path(source).glob(_PROCESSOR_FILES) if source else ():
                shutil.copyfile(file, staged / file.name)
        if model is not None or not existed:
            save_pretrained(tokenizer, staged)
        if existed:
            (staged / README_FILE).unlink(missing_ok=True)
        written = {file.name for file in staged.iterdir()}
    if not existed:
        return
    for file in Path(folder).iterdir() if model is not None else ():
        if _WEIGHTS.fullmatch(file.name) and file.name not in written:  # They were sharded in another way.
            file.unlink()
    # It has to see the folder itself, to spare a README that someone wrote and to clear stale files.
    with warnings.catch_warnings():
        if model is not None:  # The staged copy has given them.
            warnings.simplefilter("ignore", SabpeWarning)
        save_pretrained(tokenizer, folder)
