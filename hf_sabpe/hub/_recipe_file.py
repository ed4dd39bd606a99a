"""Where a saved tokenizer keeps its recipe."""

from pathlib import Path

from hf_sabpe.vocabulary import RECIPE_HEADER

RECIPE_FILE = "recipe.toml"
# Where the recipe goes when that file is the user's.
FALLBACK_RECIPE_FILE = "sabpe_recipe.toml"
# What the recipe withholds. Like the digests, it is never pushed.
LOCAL_RECIPE_FILE = ".cache/huggingface/sabpe_withheld.toml"


def is_saved_recipe(content: bytes) -> bool:
    return content.startswith(RECIPE_HEADER.partition(".")[0].encode())


def is_users_recipe(path: Path) -> bool:
    return path.is_file() and not is_saved_recipe(path.read_bytes())


def saved_recipe_in(folder: Path) -> Path | None:
    paths = (folder / name for name in (FALLBACK_RECIPE_FILE, RECIPE_FILE))
    return next((path for path in paths if path.is_file() and not is_users_recipe(path)), None)
