"""The files of a pretrained model, in a folder and on the Hub."""

import json
import tempfile
from pathlib import Path
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe import hub
from hf_sabpe._errors import SabpeError
from hf_sabpe._files import atomic_folder, write_text
from hf_sabpe.pretrain.text import BY_DOCUMENTS
from hf_sabpe.vocabulary import provenance_of

FIGURES_FILE = "pretraining.json"
_VERSION = 1


def save_model(folder: Path, model: Any, tokenizer: Tokenizer, figures: dict[str, Any]) -> None:
    hub.save_pretrained(tokenizer, folder, overwrite=True)  # The run holds its folder.
    with atomic_folder(folder) as staged:
        card = hub.FALLBACK_CARD_FILE if hub.is_users_readme(folder / hub.README_FILE) else hub.README_FILE
        _write_model(staged, model, figures)
        write_text(staged / card, _card(tokenizer, figures, "path/to/this/folder"))


def push_model(
    repo_id: str,
    model: Any,
    tokenizer: Tokenizer,
    figures: dict[str, Any],
    *,
    saved_in: Path,
    private: bool | None,
    token: str | None,
    overwrite: bool,
) -> str:
    """Push the model and its tokenizer in one commit. Checkpoints and the user's own files stay behind."""
    with tempfile.TemporaryDirectory() as scratch:
        staged = hub.save_pretrained(tokenizer, scratch)
        _write_model(staged, model, figures)
        write_text(staged / hub.README_FILE, _card(tokenizer, figures, repo_id))
        try:
            if not overwrite:  # Again, since a run takes days.
                hub.check_repo_for_model(repo_id, staged, token=token)
            return hub.upload_folder(
                staged, repo_id, private=private, token=token, commit_message="Upload model"
            )
        except SabpeError as error:
            raise type(error)(
                f"{error} The model is saved in {saved_in}; resume=True (--resume) repeats only the push."
            ) from error


def _write_model(folder: Path, model: Any, figures: dict[str, Any]) -> None:
    model.save_pretrained(folder)
    config = json.loads((folder / "config.json").read_bytes())
    if rope := dict(config.get("rope_parameters") or {}):  # transformers 4 reads only the older keys.
        config["rope_theta"] = rope.pop("rope_theta")
        config["rope_scaling"] = None if rope.get("rope_type") == "default" else rope
        write_text(folder / "config.json", json.dumps(config, indent=2, sort_keys=True) + "\n")
    write_text(folder / FIGURES_FILE, json.dumps({"version": _VERSION, **figures}, indent=2) + "\n")


def _card(tokenizer: Tokenizer, figures: dict[str, Any], location: str) -> str:
    provenance = provenance_of(tokenizer)
    rounded = {
        name: round(value, 4) if isinstance(value, float) else value for name, value in figures.items()
    }
    blocks = [
        "---\nlibrary_name: transformers\npipeline_tag: text-generation\ntags:\n- llama\n---",
        "# A Llama pretrained with hf_sabpe",
        "A base model trained from scratch to study its tokenizer. It has had no instruction tuning.",
        "## Usage",
        "```python\nfrom transformers import pipeline\n\n"
        f'generate = pipeline("text-generation", {json.dumps(location)})\n'
        'print(generate("def add(a, b):", max_new_tokens=20)[0]["generated_text"])\n```',
        *hub.section("Pretraining", rounded),
        *([] if figures["held_out_repositories"] else [BY_DOCUMENTS]),
    ]
    blocks += hub.training_sections(provenance) if provenance else []
    return hub.sign("\n\n".join(blocks) + "\n\n")
