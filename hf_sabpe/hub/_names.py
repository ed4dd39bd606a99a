"""What a page that others will read calls a tokenizer or a model."""

import os
from pathlib import PurePath

from hf_sabpe.hub._json import TOKENIZER_FILE


def is_path(name: str) -> bool:
    """Neither a Hub id nor a label, though both can hold a slash."""
    return os.path.isabs(name) or name.startswith(("./", "../", "~/")) or os.path.exists(name)


def shown_name(name: str) -> str:
    """Of a path only the last part, since the folders above it can name a person or a client."""
    if not is_path(name):
        return name
    path = PurePath(os.path.abspath(name))
    return path.parent.name if path.name == TOKENIZER_FILE and os.path.dirname(name) else path.name
