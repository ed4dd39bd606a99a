"""The model to adapt: whether it can be, and what it was before it got new tokens."""

import hashlib
import json
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from tokenizers import Tokenizer
from transformers.models.auto.modeling_auto import MODEL_FOR_CAUSAL_LM_MAPPING_NAMES

from hf_sabpe._errors import ConfigError, OutOfMemoryError, SabpeWarning
from hf_sabpe.adaptation._options import AdaptOptions
from hf_sabpe.adaptation._weights import working_dtype
from hf_sabpe.editing import adopt, files_beside, old_pieces
from hf_sabpe.hub import copy_options, load_tokenizer, to_transformers
from hf_sabpe.models import Footprint, Room, evaluating, footprint_of, load_model, table_copies
from hf_sabpe.pretrain import TrainingPlan
from hf_sabpe.vocabulary import SuperwordSplit, Vocabulary, plain_copy, provenance_of

RECORD_FILE = "adaptation.json"
_CAUSAL_ONLY = (
    "Give a causal language model, or grow this one with `hf-sabpe extend --model` and train it yourself"
)
# For each parameter that is trained: its gradient, and AdamW's two averages.
_TRAINING_BYTES = 12
# What the backward pass keeps for a token: numbers for each hidden unit of a layer, and bytes for each logit.
_ACTIVATIONS, _LOGIT_BYTES = {"rows": 30, "lora": 40, "all": 30}, 16
# What a run holds beside the model: the corpus's text, the tokenizers, and what judging leaves behind.
_OTHER_BYTES = 800e6


class Base(NamedTuple):
    """`tokenizer` is the model's. If `extend --model` has grown both, `original` is the one before that."""

    model: Any
    tokenizer: Tokenizer
    original: Tokenizer

    @classmethod
    def load(cls, source: str, before_loading: Callable[[Any, Any], None]) -> "Base":
        model = load_model(source, as_saved=True, before_loading=before_loading)
        _check_causal(source, model)
        tokenizer = load_tokenizer(source)
        Vocabulary(tokenizer).require_bpe("add merges to")
        if to_transformers(tokenizer).eos_token is None:
            raise ConfigError(
                f"The tokenizer of {source} has no EOS token to put between texts. In a folder of the model, "
                "name one of its special tokens with save_pretrained(folder, folder, eos_token=...)."
            )
        adopt(model, source, tokenizer)
        is_trained = RECORD_FILE in files_beside(model)
        return cls(model, tokenizer, tokenizer if is_trained else _before_extending(tokenizer))

    @property
    def is_grown(self) -> bool:
        return self.tokenizer is not self.original

    def weights_digest(self) -> str:
        """Digest the weights, without the names and the order of the weights, which change
        with transformers.
        """
        weights = (weight.detach().reshape(-1).view(torch.uint8) for weight in self.model.parameters())
        digests = sorted(hashlib.sha256(weight.numpy()).digest() for weight in weights)
        return hashlib.sha256(b"".join(digests)).hexdigest()


def new_tokens(original: Tokenizer, extended: Tokenizer) -> dict[int, list[int]]:
    """Return each id that only `extended` has, with the ids of `original` that spell it."""
    old, new = Vocabulary(plain_copy(original)), Vocabulary(plain_copy(extended))
    return {token: old_pieces(token, old, new) for token in sorted(new.strings.keys() - old.strings.keys())}


def _before_extending(tokenizer: Tokenizer) -> Tokenizer:
    provenance = provenance_of(tokenizer)
    if not provenance or (size := provenance.settings.get("extended_from")) is None:
        return tokenizer
    spec, settings = json.loads(tokenizer.to_str()), provenance.settings
    added, model = {token["content"] for token in spec["added_tokens"]}, spec["model"]
    model["vocab"] = {
        token: index for token, index in model["vocab"].items() if index < size or token in added
    }
    model["merges"] = model["merges"][: len(model["merges"]) - provenance.totals["merges"]]
    model["merges"] = [pair for pair in model["merges"] if "".join(pair) in model["vocab"]]
    spec["pre_tokenizer"] = settings.get("extended_split", spec["pre_tokenizer"])
    if (
        settings.get("superwords")
        and "superword_split" not in settings
        and (split := SuperwordSplit.of(spec))
    ):
        spec["pre_tokenizer"] = split.words
        warnings.warn(
            "This tokenizer's record lacks its pre-tokenizer from before the superwords, so the base is "
            "measured under a like one, and may look worse than it is. Adapt the model from before `extend`.",
            SabpeWarning,
            stacklevel=2,
        )
    original = Tokenizer.from_str(json.dumps(spec))
    copy_options(tokenizer, original)
    return original


def check_kind(source: str, loader: Any, config: Any) -> None:
    if getattr(config, "quantization_config", None):
        raise ConfigError(
            f"{source} is quantised, so its embeddings cannot be trained. Adapt the unquantised model, and "
            "quantise the result."
        )
    is_causal = loader.__name__ in ("AutoModelForCausalLM", *MODEL_FOR_CAUSAL_LM_MAPPING_NAMES.values())
    if not is_causal or getattr(config, "is_encoder_decoder", False):
        raise ConfigError(
            f"{source} is a {loader.__name__}, which does not just continue text. {_CAUSAL_ONLY}."
        )


def _check_causal(source: str, model: Any) -> None:
    """Refuse a model that looks ahead. An encoder can be saved under a causal class."""
    with evaluating(model):
        first, second = (
            model(input_ids=torch.tensor([[4, 5, last]])).logits[0, 0].float() for last in (6, 7)
        )
    if not torch.allclose(
        first, second, rtol=0.02, atol=0.02 * float(first.std()) if model.dtype.itemsize < 4 else 1e-5
    ):
        raise ConfigError(f"{source} is an encoder: each token sees those after it. {_CAUSAL_ONLY}.")


def adaptation_footprint(options: AdaptOptions, plan: TrainingPlan, skeleton: Any) -> Footprint:
    arguments, layers = plan.arguments, getattr(skeleton.config.get_text_config(), "num_hidden_layers", 1)
    width = working_dtype(skeleton.config.dtype, options.trained, bf16=arguments.bf16).itemsize
    kept_layers = 1 if arguments.gradient_checkpointing else layers
    return footprint_of(
        skeleton,
        per_parameter=width + _TRAINING_BYTES * (options.trained == "all"),
        per_hidden_unit=_ACTIVATIONS[options.trained] * kept_layers * width,
        per_logit=_LOGIT_BYTES,
    )


def check_memory(source: str, options: AdaptOptions, plan: TrainingPlan, skeleton: Any) -> None:
    arguments, footprint = plan.arguments, adaptation_footprint(options, plan, skeleton)
    backward = footprint.per_token * arguments.per_device_train_batch_size * plan.context
    optimiser = _TRAINING_BYTES * skeleton.num_parameters() * (options.trained == "all")
    weights, room = footprint.fixed - optimiser, Room.on(arguments.device, options.max_memory)
    need = weights + max(optimiser + backward, table_copies(skeleton, weights // skeleton.num_parameters()))
    need += 0 if arguments.device.type == "cuda" else _OTHER_BYTES
    if shortfall := room.shortfall(need):
        remedy = "Adapt a smaller model"
        if optimiser and not room.shortfall(need - optimiser):
            remedy = "Set train='lora' (--train lora)"
        elif not room.shortfall(need - backward / 2):
            remedy = f"Set context_length={plan.context // 2} (--context-length {plan.context // 2})"
        raise OutOfMemoryError(
            f"{source} cannot be adapted in this memory. It {shortfall}. {remedy}, or {room.more}."
        )
