"""A Llama's folder as GGUF settings and tensors. It is read without PyTorch."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hf_sabpe._errors import ConfigError
from hf_sabpe._outputs import protect_file
from hf_sabpe.hub import MODEL_CONFIG_FILE, object_or_empty, read_object

_WEIGHTS_FILE = "model.safetensors"
_INDEX_FILE = f"{_WEIGHTS_FILE}.index.json"
_EMBEDDINGS, _HEAD = "model.embed_tokens.weight", "lm_head.weight"
_SIZES = ("vocab_size", "hidden_size", "intermediate_size", "num_hidden_layers", "num_attention_heads")
# Tried with llama.cpp's converter. It would drop "dynamic", and it does not read the activation.
_CONVERTED_SCALINGS = ("linear", "llama3", "yarn")


def is_llama(folder: Path) -> bool:
    return object_or_empty(folder / MODEL_CONFIG_FILE).get("model_type") == "llama"


class Llama:
    """Refuses, when it is made, a model that llama.cpp would compute differently from these settings."""

    def __init__(self, folder: Path, tokens: int) -> None:
        self._folder = folder
        self._config = config = read_object(folder / MODEL_CONFIG_FILE)
        if wrong := [name for name in _SIZES if type(config.get(name)) is not int or config[name] < 1]:
            raise self._refusal(f"its {MODEL_CONFIG_FILE} gives no {wrong[0]}")
        if config.get("hidden_act", "silu") != "silu":
            raise self._refusal(f"its activation is {config['hidden_act']!r}, not 'silu'")
        self.rows: int = config["vocab_size"]
        if self.rows < tokens:
            raise self._refusal(f"it has {self.rows:,} embeddings for the tokenizer's {tokens:,} ids")
        # transformers 5 keeps in one place what version 4 has in two.
        rope = config.get("rope_scaling") or config.get("rope_parameters") or {}
        if (scaling := rope.get("rope_type", rope.get("type", "default"))) != "default":
            raise self._refusal(
                "it scales its positions (rope_scaling)", converts=scaling in _CONVERTED_SCALINGS
            )
        self._theta = rope.get("rope_theta", config.get("rope_theta", 10_000))
        self._heads = config["num_attention_heads"]
        self._key_heads = config.get("num_key_value_heads") or self._heads
        self._head_size = config.get("head_dim") or config["hidden_size"] // self._heads
        self.caveats: list[str] = []
        self._weights = self._checked(self._untangled(dict(self._tensors())))

    def add_to(self, writer: Any) -> None:
        """Hand the weights over, so that they are in memory once."""
        import gguf

        config = self._config
        writer.add_file_type(gguf.LlamaFileType.ALL_F32)
        writer.add_vocab_size(self.rows)
        writer.add_context_length(config.get("max_position_embeddings", 2048))
        writer.add_embedding_length(config["hidden_size"])
        writer.add_feed_forward_length(config["intermediate_size"])
        writer.add_block_count(config["num_hidden_layers"])
        writer.add_head_count(self._heads)
        writer.add_head_count_kv(self._key_heads)
        writer.add_key_length(self._head_size)
        writer.add_value_length(self._head_size)
        writer.add_rope_dimension_count(self._head_size)
        writer.add_rope_freq_base(self._theta)
        writer.add_layer_norm_rms_eps(config.get("rms_norm_eps", 1e-6))

        names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.LLAMA, config["num_hidden_layers"])
        for name in list(self._weights):
            tensor = self._weights.pop(name)
            if ".q_proj." in name or ".k_proj." in name:
                # transformers rotates a head's two halves together, and llama.cpp its neighbouring rows.
                halves = tensor.reshape(-1, 2, self._head_size // 2, *tensor.shape[1:])
                tensor = halves.swapaxes(1, 2).reshape(tensor.shape)
            writer.add_tensor(names.get_name(name, try_suffixes=(".weight", ".bias")), tensor)

    def _untangled(self, weights: dict[str, Any]) -> dict[str, Any]:
        """Return `weights` with a head only if the model has one of its own.

        Otherwise llama.cpp ties the two.
        """
        import numpy as np

        if self._config.get("tie_word_embeddings") and _HEAD in weights:
            if np.array_equal(weights.setdefault(_EMBEDDINGS, weights[_HEAD]), weights[_HEAD]):
                del weights[_HEAD]
            else:
                self.caveats.append(
                    f"The {MODEL_CONFIG_FILE} in {self._folder} ties {_HEAD} to the embeddings, but the two "
                    "differ. Both are exported, as transformers 5 uses both. Set tie_word_embeddings to false"
                )
        return weights

    def _checked(self, weights: dict[str, Any]) -> dict[str, Any]:
        shapes = self._shapes(with_head=_HEAD in weights or not self._config.get("tie_word_embeddings"))
        for name, tensor in weights.items():
            if shapes.pop(name, None) != tensor.shape:
                raise self._refusal(f"its tensor {name!r} does not fit its {MODEL_CONFIG_FILE}")
        if shapes:
            raise self._refusal(f"its safetensors files lack {min(shapes)!r}")
        return weights

    def _shapes(self, *, with_head: bool) -> dict[str, tuple[int, ...]]:
        """Return every tensor that the configuration calls for."""
        config = self._config
        width, inner = config["hidden_size"], config["intermediate_size"]
        queries, keys = self._heads * self._head_size, self._key_heads * self._head_size
        parts = {
            "input_layernorm": (width,),
            "post_attention_layernorm": (width,),
            "self_attn.q_proj": (queries, width),
            "self_attn.k_proj": (keys, width),
            "self_attn.v_proj": (keys, width),
            "self_attn.o_proj": (width, queries),
            "mlp.gate_proj": (inner, width),
            "mlp.up_proj": (inner, width),
            "mlp.down_proj": (width, inner),
        }
        has_bias = {"self_attn": config.get("attention_bias"), "mlp": config.get("mlp_bias")}
        shapes = {_EMBEDDINGS: (self.rows, width), "model.norm.weight": (width,)}
        if with_head:
            shapes[_HEAD] = (self.rows, width)
        for layer in range(config["num_hidden_layers"]):
            for part, shape in parts.items():
                shapes[f"model.layers.{layer}.{part}.weight"] = shape
                if has_bias.get(part.partition(".")[0]):
                    shapes[f"model.layers.{layer}.{part}.bias"] = shape[:1]
        return shapes

    def _files(self) -> list[Path]:
        """Return those that transformers reads. Shards of an earlier save may lie beside them."""
        whole, index = self._folder / _WEIGHTS_FILE, self._folder / _INDEX_FILE
        if whole.is_file():
            return [whole]
        if not index.is_file():
            return sorted(self._folder.glob("model-*-of-*.safetensors"))
        if not isinstance(files := read_object(index).get("weight_map"), dict):
            raise ConfigError(f"Cannot read {index}: it has no weight_map. Restore the file.")
        return sorted({self._folder / str(name) for name in files.values()})

    def _tensors(self) -> Iterator[tuple[str, Any]]:
        """Yield the weights in float32, which holds each of the usual types exactly."""
        import gguf
        import numpy as np
        from safetensors import SafetensorError, deserialize

        if not (files := self._files()):
            pickled = any(self._folder.glob("pytorch_model*.bin"))
            raise self._refusal("it has no weights as safetensors", converts=pickled)
        for path in files:
            protect_file(path, "one of the model's files of weights")
            try:
                stored = dict(deserialize(path.read_bytes()))
            except (OSError, SafetensorError) as error:
                raise ConfigError(f"Cannot read {path}: {error}. Restore the file.") from error
            for name in sorted(stored):
                tensor = stored.pop(name)
                if name.endswith(".inv_freq"):
                    continue  # transformers ignores them too.
                if tensor["dtype"] not in ("F32", "F16", "BF16"):
                    raise self._refusal(f"its tensor {name!r} is of type {tensor['dtype']}")
                kind = gguf.GGMLQuantizationType[tensor["dtype"]]
                yield (
                    name,
                    gguf.dequantize(np.frombuffer(tensor["data"], np.uint8), kind).reshape(tensor["shape"]),
                )

    def _refusal(self, reason: str, *, converts: bool = False) -> ConfigError:
        other_way = ", or use llama.cpp's converter as docs/reference/runtimes.md shows" if converts else ""
        return ConfigError(
            f"Cannot export the model in {self._folder}: {reason}. Export its tokenizer.json for the "
            f"vocabulary alone{other_way}."
        )
