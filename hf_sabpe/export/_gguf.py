"""Writing a GGUF file: the vocabulary, and a Llama if there is one."""

from contextlib import closing
from pathlib import Path
from typing import Any

from hf_sabpe._files import atomic_file
from hf_sabpe.export._llama import Llama
from hf_sabpe.export._stops import Stops
from hf_sabpe.hub import resolve_options, templates_in
from hf_sabpe.runtimes import Fit, Structure


def write_gguf(path: Path, structure: Structure, fit: Fit, stops: Stops, model: Llama | None) -> None:
    import gguf

    with atomic_file(path) as staged, closing(gguf.GGUFWriter(staged, "llama")) as writer:
        writer.add_tokenizer_model("gpt2")
        writer.add_tokenizer_pre(fit.split)
        # By its key: older versions of gguf have no method for it.
        writer.add_bool("tokenizer.ggml.clean_spaces", False)
        _add_tokens(writer, structure, model.rows if model else len(structure.tokens))
        _add_roles(writer, structure, stops)
        if model:
            model.add_to(writer)
        writer.write_header_to_file()
        writer.write_kv_data_to_file()
        writer.write_tensors_to_file()


def is_vocabulary_gguf(path: Path) -> bool:
    """Tell whether `path` is a GGUF file without tensors.

    Their number follows the magic word and the version.
    """
    with path.open("rb") as file:
        header = file.read(16)
    return header[:4] == b"GGUF" and header[8:] == bytes(8)


def _add_tokens(writer: Any, structure: Structure, size: int) -> None:
    from gguf import TokenType

    types = dict.fromkeys(structure.strings, TokenType.NORMAL)
    types |= dict.fromkeys(structure.added, TokenType.USER_DEFINED)
    types |= dict.fromkeys(structure.special, TokenType.CONTROL)
    # No byte-level token holds a space, so no text is looked up as a filler.
    writer.add_token_list([structure.strings.get(index, f"[no token {index}]") for index in range(size)])
    writer.add_token_types([types.get(index, TokenType.UNUSED) for index in range(size)])
    # llama.cpp needs the key, and gguf leaves out an empty list. No token holds this pair.
    writer.add_token_merges([" ".join(pair) for pair in structure.model["merges"]] or ["[no merges]"])


def _add_roles(writer: Any, structure: Structure, stops: Stops) -> None:
    options = resolve_options(structure.tokenizer, {})
    ids = {content: index for index, content in structure.added.items()}
    before, after = structure.frame
    # Without a BOS, llama.cpp would take id 11 for it.
    bos = before[0] if before else ids.get(options["bos_token"], stops.eos)
    for add, index in (
        (writer.add_bos_token_id, bos),
        (writer.add_eos_token_id, stops.eos),
        (writer.add_eot_token_id, stops.eot),
        (writer.add_eom_token_id, stops.eom),
        (writer.add_pad_token_id, ids.get(options["pad_token"])),
        (writer.add_unk_token_id, ids.get(options["unk_token"])),
    ):
        if index is not None:
            add(index)
    writer.add_add_bos_token(bool(before))
    writer.add_add_eos_token(bool(after))
    if templates := templates_in(options):
        writer.add_chat_template([{"name": name, "template": text} for name, text in templates.items()])
