"""The tokens at which a model stops writing, in the three places that GGUF has for them."""

from pathlib import Path
from typing import NamedTuple

from hf_sabpe._errors import ConfigError
from hf_sabpe.hub import MODEL_CONFIG_FILE, read_object, resolve_options
from hf_sabpe.runtimes import Structure

# transformers obeys the first that names any.
STOP_FILES = ("generation_config.json", MODEL_CONFIG_FILE)
# llama.cpp stops at these whatever the file says, so they can do without a place.
_STOPS_BY_NAME = {
    "<|endoftext|>",
    "<|end_of_text|>",
    "<|im_end|>",
    "<|eot_id|>",
    "<|eom_id|>",
    "<end_of_turn>",
}


class Stops(NamedTuple):
    """`lost` are the tokens that llama.cpp will write past."""

    eos: int | None
    eot: int | None
    eom: int | None
    lost: list[str]


def stops_of(structure: Structure, folder: Path | None, size: int) -> Stops:
    """Return the tokenizer's EOS, then the stops among the `size` ids of the model in `folder`."""
    role = resolve_options(structure.tokenizer, {})["eos_token"]
    # llama.cpp can append only its EOS to a text, so the post-processor's choice comes first.
    ids = [*structure.frame[1], *(index for index, content in structure.added.items() if content == role)]
    if folder is not None:
        first, second = (_named_in(folder / name) for name in STOP_FILES)
        # An id that was overruled is often a default that nobody changed, and an ordinary token.
        ids += [*first, *(index for index in second if not first or index in structure.special)]
    ids = list(dict.fromkeys(index for index in ids if 0 <= index < size))
    needing = [index for index in ids[1:] if structure.strings.get(index) not in _STOPS_BY_NAME]
    placed = ids if len(ids) <= 3 else list(dict.fromkeys([ids[0], *needing, *ids]))
    eos, eot, eom = [*placed, None, None, None][:3]
    return Stops(eos, eot, eom, [structure.strings.get(index, f"id {index}") for index in needing[2:]])


def _named_in(path: Path) -> list[int]:
    value = read_object(path).get("eos_token_id") if path.is_file() else None
    ids = value if isinstance(value, list) else [] if value is None else [value]
    if any(type(index) is not int for index in ids):
        raise ConfigError(f"The eos_token_id in {path} is {value!r}. Make it an id, or a list of ids.")
    return ids
