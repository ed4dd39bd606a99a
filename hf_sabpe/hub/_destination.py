"""Whether a tokenizer can be written to a folder or a repository without damage to what is there."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path

from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError
from hf_sabpe._files import StrPath, check_writable
from hf_sabpe._outputs import check_folder_role, protect_folder
from hf_sabpe._text import visible
from hf_sabpe.hub._card import FALLBACK_CARD_FILE, README_FILE, is_users_readme
from hf_sabpe.hub._inherited import ADDITIONAL, inherited_by, new_special_tokens
from hf_sabpe.hub._json import CONFIG_FILE, MODEL_CONFIG_FILE, TOKENIZER_FILE, object_or_empty
from hf_sabpe.hub._load import SAVED_FILES, read_folder
from hf_sabpe.hub._locks import check_unlocked
from hf_sabpe.hub._recipe_file import FALLBACK_RECIPE_FILE, LOCAL_RECIPE_FILE
from hf_sabpe.hub._roles import ROLES, resolve_options
from hf_sabpe.hub._settings import COMPANION_FILES, template_files, templates_in
from hf_sabpe.hub._training_record import DIGESTS_FILE, MERGES_FILE, RECORD_FILE
from hf_sabpe.vocabulary import Json, vocabulary_size

# Written only for some tokenizers, so an earlier save's copy would describe the wrong one.
OPTIONAL_FILES = (
    RECORD_FILE,
    MERGES_FILE,
    DIGESTS_FILE,
    FALLBACK_CARD_FILE,
    FALLBACK_RECIPE_FILE,
    LOCAL_RECIPE_FILE,
)
_WEIGHTS = re.compile(
    r"[^/]*\.(safetensors|gguf|onnx|pt|pth|ckpt|h5|msgpack|tflite|ot|mlmodel)|([^/]*model|consolidated)[^/]*\.(bin|npz)"
)
# Signs of weights that rely on the tokenizer above them: a whole checkpoint of a run or of another Trainer,
# and the layout of transformers.js.
_INNER_WEIGHTS = ("checkpoints/checkpoint-*/resume.json", "checkpoint-*/*.safetensors", "onnx/*.onnx")
# What saving a model replaces.
_STANDARD_WEIGHTS = re.compile(r"model(-\d+-of-\d+)?\.safetensors(\.index\.json)?")
# Other formats of a vocabulary, which cannot be written from a tokenizer.json.
_OTHER_FORMATS = re.compile(
    r"(tokenizer|spiece|sentencepiece[^/]*)\.model(\.v\d+)?|tekken\.json|[^/]*\.tiktoken"
)
_USUAL_PADDINGS = (1, 8, 64, 128)
# As a share of the vocabulary. Phi-2 has nearly as many.
_MOST_SPARE_ROWS = 0.02


def check_destination(
    folder: StrPath, *, overwrite: bool, tokenizer: Tokenizer | None = None, with_model: bool = False
) -> None:
    """Fail now if `folder` is not writable, or if saving there would damage a model or lose settings.

    `tokenizer` is the one to be written, or `None` if it is not trained yet. `with_model` says that weights
    which fit it are written too. An earlier tokenizer of this package is replaced without `overwrite`, unless
    the job reads it.
    """
    check_writable(folder, folder=True)
    check_unlocked(Path(folder))
    destination = Destination.at(folder)
    if not overwrite:
        destination.check(str(folder), tokenizer, with_model=with_model)
    unchanged = tokenizer is not None and destination.has_vocabulary_of(tokenizer)
    protect_folder(Path(folder), SAVED_FILES, "saved in")
    if not (overwrite or unchanged):
        check_folder_role(Path(folder), is_input=False)


def depends_on_vocabulary(name: str) -> bool:
    """Tell whether the file holds weights, or a vocabulary in another format than tokenizer.json."""
    return bool(_WEIGHTS.fullmatch(name) or _OTHER_FORMATS.fullmatch(name))


def standard_weights(names: Collection[str]) -> list[str]:
    return sorted(filter(_STANDARD_WEIGHTS.fullmatch, names))


def companions(names: Collection[str]) -> list[str]:
    """Return those of a tokenizer's files that would mix its settings into those of the next one
    saved there.
    """
    if CONFIG_FILE not in names and TOKENIZER_FILE not in names:
        return []
    return [name for name in names if any(fnmatchcase(name, pattern) for pattern in COMPANION_FILES)]


@dataclass(frozen=True)
class Destination:
    """The files `names` of a folder or a repository. Those that describe a tokenizer are in `folder`."""

    folder: Path
    names: Collection[str]
    # That of a model which is saved with the tokenizer, and replaces the one here.
    new_model_config: Json | None = None

    @classmethod
    def at(cls, folder: StrPath) -> "Destination":
        root = Path(folder)
        paths = {path for pattern in ("*", *COMPANION_FILES, *_INNER_WEIGHTS) for path in root.glob(pattern)}
        return cls(root, sorted(path.relative_to(root).as_posix() for path in paths if path.is_file()))

    @property
    def model_config(self) -> Json:
        return self.new_model_config or object_or_empty(self.folder / MODEL_CONFIG_FILE)

    @property
    def replaced_weights(self) -> list[str]:
        return standard_weights(self.names) if self.new_model_config else []

    @property
    def weights(self) -> list[str]:
        has_tokenizer = TOKENIZER_FILE in self.names
        inner = (name for name in self.names if any(fnmatchcase(name, each) for each in _INNER_WEIGHTS))
        return self._named(_WEIGHTS) + (sorted(inner) if has_tokenizer else [])

    @property
    def is_vacant(self) -> bool:
        """Whether there is nothing to damage, whatever is written."""
        return not self.weights and (
            self._is_ours() or not (CONFIG_FILE in self.names or companions(self.names))
        )

    def check(
        self,
        place: str,
        tokenizer: Tokenizer | None,
        *,
        with_model: bool = False,
        waived: Collection[str] = (),
    ) -> None:
        """Guard every folder and repository. `waived` are settings that the user has cleared."""
        if not self.is_vacant and (harm := self._harm(tokenizer, with_model, waived)):
            raise ConfigError(
                f"{place} {harm}. Choose another place, or pass overwrite=True (--overwrite) to write there "
                "all the same."
            )

    def _harm(self, tokenizer: Tokenizer | None, with_model: bool, waived: Collection[str]) -> str | None:
        """Return what writing `tokenizer` here would damage, as the rest of a sentence about this place."""
        weights = self.weights
        if weights and (with_model or tokenizer is None or not self._fits(tokenizer)):
            fate = "be lost, or not fit" if with_model else "not fit"
            return f"holds a model's weights ({visible(weights[0])}), which would {fate} the new tokenizer"
        if not (CONFIG_FILE in self.names or companions(self.names)):
            return None
        if tokenizer is None or self._present is None:
            return "holds another tokenizer, whose settings would be lost"
        lost = sorted(_tokens_and_templates(self._present) - _tokens_and_templates(tokenizer) - {*waived})
        return f"holds another tokenizer, whose {visible(', '.join(lost))} would be lost" if lost else None

    def outdated_by(self, tokenizer: Tokenizer) -> list[str]:
        """Return the files that were made for the vocabulary which `tokenizer` replaces."""
        weights = [name for name in self._named(_WEIGHTS) if name not in self.replaced_weights][:1]
        others = self._named(_OTHER_FORMATS)
        if not (weights or others) or self._present is None or self.has_vocabulary_of(tokenizer):
            return []
        return others if self._fits(tokenizer) else weights + others

    def is_for_another_vocabulary(self, tokenizer: Tokenizer) -> bool:
        """Tell whether a tokenizer or weights here were made for other tokens than those of `tokenizer`."""
        if TOKENIZER_FILE in self.names or CONFIG_FILE in self.names:
            return not self.has_vocabulary_of(tokenizer)
        return bool(self.weights) and MODEL_CONFIG_FILE in self.names

    def has_chat_template(self) -> bool:
        inline = object_or_empty(self.folder / CONFIG_FILE).get("chat_template")
        return bool(inline) or any(name.endswith(".jinja") for name in companions(self.names))

    def _named(self, pattern: re.Pattern[str]) -> list[str]:
        return sorted(filter(pattern.fullmatch, self.names))

    @cached_property
    def _present(self) -> Tokenizer | None:
        with suppress(ConfigError):
            return read_folder(self.folder)
        return None

    def _is_ours(self) -> bool:
        """Tell whether this package wrote the tokenizer, and nobody has given it other settings since."""
        cards = [self.folder / name for name in (README_FILE, FALLBACK_CARD_FILE) if name in self.names]
        config = object_or_empty(self.folder / CONFIG_FILE)
        signed = RECORD_FILE in self.names or not all(map(is_users_readme, cards))
        with suppress(KeyError, OSError, TypeError, ValueError):
            # A template that this package puts in a file is in the configuration too.
            untouched = template_files(self.folder) in ({}, templates_in(config))
            return signed and untouched and "added_tokens_decoder" in config
        return False

    def has_vocabulary_of(self, tokenizer: Tokenizer) -> bool:
        return self._present is not None and self._present.get_vocab() == tokenizer.get_vocab()

    def _fits(self, tokenizer: Tokenizer) -> bool:
        """Tell whether the weights were made for this vocabulary, as far as the files beside them tell."""
        size = vocabulary_size(tokenizer)
        config = object_or_empty(self.folder / MODEL_CONFIG_FILE)
        text = config.get("text_config")
        rows = (text if isinstance(text, dict) and "vocab_size" in text else config).get("vocab_size")
        if (present := self._present) is not None:
            # A model that was cut or grown for this tokenizer may have been saved before it.
            is_resized = rows == size and (
                size < vocabulary_size(present)
                or present.get_vocab().items() <= tokenizer.get_vocab().items()
            )
            return is_resized or self.has_vocabulary_of(tokenizer)
        if TOKENIZER_FILE in self.names or CONFIG_FILE in self.names:
            return False
        if not isinstance(rows, int):  # An adapter does not say what vocabulary its base has.
            return all(name.startswith("adapter_") for name in self.weights)
        is_padded = any(rows == size + -size % multiple for multiple in _USUAL_PADDINGS)
        return is_padded or 0 <= rows - size < _MOST_SPARE_ROWS * size


def _tokens_and_templates(tokenizer: Tokenizer) -> set[str]:
    settings = resolve_options(tokenizer, {}) | inherited_by(tokenizer).settings
    settings[ADDITIONAL] = settings.get(ADDITIONAL) or {*new_special_tokens(tokenizer)} - {
        *map(settings.get, ROLES)
    }
    return {
        key for key, value in settings.items() if value and key.endswith(("_token", "_tokens", "_template"))
    }
