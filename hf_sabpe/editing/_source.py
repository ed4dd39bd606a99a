"""The folder or the Hub repository that a model was loaded from, and which of its files go with an edit."""

import json
import re
import shutil
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

from hf_sabpe._errors import ConfigError, SabpeWarning
from hf_sabpe._text import listed, visible
from hf_sabpe.hub import (
    FALLBACK_CARD_FILE,
    LOADED_FILES,
    MODEL_CONFIG_FILE,
    README_FILE,
    auto_loaded,
    cached_commit,
    depends_on_vocabulary,
    fetch_files,
    file_names,
    is_users_readme,
    object_or_empty,
    read_folder,
)
from hf_sabpe.vocabulary import Json

_TOKENIZER_FILES = {"tokenizer.json", "tokenizer_config.json", "vocab.json", "merges.txt", "vocab.txt"}
_TOKENIZER_SETTINGS = (*LOADED_FILES, *_TOKENIZER_FILES)
# They are written anew, or tell only of the model as it was.
_REPLACED = (
    *_TOKENIZER_SETTINGS,
    *("generation_config.json", "model.safetensors", "model-*-of-*.safetensors", "*.index.json"),
    *(FALLBACK_CARD_FILE, "id_map.json", "undertrained.json", "pretraining.json", "adaptation.json"),
    ".gitattributes",
)
_PROCESSOR_SETTINGS = (
    *("processor_config.json", "preprocessor_config.json", "video_preprocessor_config.json"),
    "audio_tokenizer_config.json",
)
_PROCESSOR_FILES = (*_PROCESSOR_SETTINGS, "chat_template.json")
# A processor keeps a second tokenizer in a folder that is named after it.
_INNER_TOKENIZERS = tuple(f"*_tokenizer/{name}" for name in (*_TOKENIZER_SETTINGS, "*.model"))
_MOST_NAMED = 20
# Older versions of transformers set it, and none saves it.
_COMMIT = "_commit_hash"


@dataclass(frozen=True)
class ModelSource:
    """`names` are all of its files. Those that are needed are in `folder`."""

    name: str
    folder: Path
    names: list[str]

    @classmethod
    def of(cls, model: Any) -> "ModelSource | None":
        """Find its files, or `None` for a model that was built in memory."""
        name = str(getattr(model, "name_or_path", ""))
        if name and Path(name).is_dir():
            return cls(name, Path(name), file_names(Path(name)))
        if commit := getattr(model.config, _COMMIT, None) or cached_commit(name, of_main=False):
            return cls(name, *fetch_files(name, commit, _needed))
        return None

    @cached_property
    def auto_tokenizer(self) -> Any:
        """`None` if it has none that loads."""
        with suppress(Exception):  # A class may raise anything.
            # Without files of its own, transformers 5 makes an empty one.
            return auto_loaded("AutoTokenizer", self.folder) if _TOKENIZER_FILES & {*self.names} else None
        return None

    @cached_property
    def processor(self) -> Any:
        """That of a model of images or sound, if it loads here."""
        with suppress(Exception):
            return (
                auto_loaded("AutoProcessor", self.folder) if {*_PROCESSOR_SETTINGS} & {*self.names} else None
            )
        return None

    def tokens(self) -> dict[int, str] | None:
        """Return those of its own tokenizer, by id."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SabpeWarning)
                tokenizer = read_folder(self.folder)
        except ConfigError:
            tokenizer = self.auto_tokenizer
        return None if tokenizer is None else {index: token for token, index in tokenizer.get_vocab().items()}

    def carry_over(self, staged: Path, renumber: Callable[[Json], bool], *, in_place: bool) -> None:
        """Copy what else transformers loads. The rest can be private, and the folder may be published.

        `renumber` corrects the ids in settings, and tells if it did.
        """
        carried = [name for name in self.names if self._is_loaded(name)]
        for name in carried:
            (copy := staged / name).parent.mkdir(exist_ok=True)
            shutil.copyfile(self.folder / name, copy)
            if name in _PROCESSOR_SETTINGS and renumber(settings := object_or_empty(copy)):
                copy.write_text(json.dumps(settings, indent=2) + "\n")
        left = [name for name in self.names if name not in carried and not _matches(name, _REPLACED)]
        if in_place:
            left = [name for name in left if depends_on_vocabulary(PurePosixPath(name).name)]
        elif not is_users_readme(self.folder / README_FILE):
            left = [name for name in left if name != README_FILE]
        if entries := sorted({"".join(name.partition("/")[:2]) for name in left}):
            fate = (
                "hold the old vocabulary, and no longer fit"
                if in_place
                else "are not carried over, since the result loads without them. Copy a licence by hand"
            )
            message = f"These files of {self.name} {fate}: {listed(entries, _MOST_NAMED)}."
            warnings.warn(visible(message), SabpeWarning, stacklevel=4)

    def _is_loaded(self, name: str) -> bool:
        if _matches(name, _INNER_TOKENIZERS):
            return hasattr(self.processor, name.partition("/")[0])
        return name in _PROCESSOR_FILES or name in self._code

    @cached_property
    def _code(self) -> set[str]:
        """The modules that the settings name for `trust_remote_code`, and those that they import."""
        from transformers.dynamic_module_utils import get_relative_import_files

        maps = (
            object_or_empty(self.folder / name).get("auto_map")
            for name in (MODEL_CONFIG_FILE, *_PROCESSOR_SETTINGS)
        )
        named = {f"{module}.py" for module in re.findall(r'"(\w+)\.\w+"', json.dumps(list(maps)))}
        files = [self.folder / name for name in named.intersection(self.names)]
        with suppress(OSError):  # transformers cannot load such code either.
            files += [Path(other) for file in files for other in get_relative_import_files(file)]
        return {file.name for file in files}


def note_main_branch(model: Any) -> None:
    """Note the commit. `model` has just been loaded without a revision."""
    setattr(model.config, _COMMIT, cached_commit(model.name_or_path, of_main=True))


def _needed(names: list[str]) -> list[str]:
    wanted = (*_TOKENIZER_SETTINGS, *_PROCESSOR_FILES, *_INNER_TOKENIZERS, "*.py", README_FILE)
    return [name for name in names if _matches(name, wanted)]


def _matches(name: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatchcase(name, each) and name.count("/") == each.count("/") for each in patterns)
