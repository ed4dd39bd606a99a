"""A Llama's folder as GGUF settings and tensors. It is read without PyTorch."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hf_sabpe._errors import ConfigError
from hf_sabpe.hub._json import MODEL_CONFIG_FILE, object_or_empty, read_object

_WEIGHTS_FILE = "model.safetensors"
_SIZES = ("vocab_size", "hidden_size", "intermediate_size", "num_hidden_layers", "num_attention_heads")


def is_llama(folder: Path) -> bool:
    return object_or_empty(folder / MODEL_CONFIG_FILE).get("model_type") == "llama"


class Llama:
    """Refuses, when it is made, a model that llama.cpp would compute differently from these settings."""

    def __init__(self, folder: Path, tokens: int) -> None:
        self._folder = folder
        self._config = config = read_object(folder / MODEL_CONFIG_FILE)
        if wrong := [name for name in _SIZES if type(config.get(name)) is not int or config[name] < 1]:
            raise self._refusal(f"its {MODEL_CONFIG_FILE} gives no {wrong[0]}")
        # transformers 5 keeps in one place what version 4 has in two.
        rope = config.get("rope_scaling") or config.get("rope_parameters") or {}
        if rope.get("rope_type", rope.get("type", "default")) != "default":
            raise self._refusal("it scales its positions (rope_scaling)")
        if config.get("hidden_act", "silu") != "silu":
            raise self._refusal(f"its activation is {config['hidden_act']!r}, not 'silu'")
        self.rows: int = config["vocab_size"]
        if self.rows < tokens:
            raise self._refusal(f"it has {self.rows:,} embeddings for the tokenizer's {tokens:,} ids")
        self._theta = rope.get("rope_theta", config.get("rope_theta", 10_000))
        self._heads = config["num_attention_heads"]
        self._key_heads = config.get("num_key_value_heads") or self._heads
        self._head_size = config.get("head_dim") or config["hidden_size"] // self._heads

    def add_to(self, writer: Any) -> None:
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
        shapes = self._shapes()
        for name, tensor in self._tensors():
            if name.endswith(".inv_freq") or (name == "lm_head.weight" and name not in shapes):
                continue  # transformers ignores them too.
            if shapes.pop(name, None) != tensor.shape:
                raise self._refusal(f"its tensor {name!r} does not fit its {MODEL_CONFIG_FILE}")
            if ".q_proj." in name or ".k_proj." in name:
                # transformers rotates a head's two halves together, and llama.cpp its neighbouring rows.
                halves = tensor.reshape(-1, 2, self._head_size // 2, *tensor.shape[1:])
                tensor = halves.swapaxes(1, 2).reshape(tensor.shape)
            writer.add_tensor(names.get_name(name, try_suffixes=(".weight", ".bias")), tensor)
        if shapes:
            raise self._refusal(f"its safetensors files lack {min(shapes)!r}")

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        """Every tensor that the configuration calls for."""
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
        shapes = {"model.embed_tokens.weight": (self.rows, width), "model.norm.weight": (width,)}
        if not config.get("tie_word_embeddings"):
            shapes["lm_head.weight"] = (self.rows, width)
        for layer in range(config["num_hidden_layers"]):
            for part, shape in parts.items():
                shapes[f"model.layers.{layer}.{part}.weight"] = shape
                if has_bias.get(part.partition(".")[0]):
                    shapes[f"model.layers.{layer}.{part}.bias"] = shape[:1]
        return shapes

    def _tensors(self) -> Iterator[tuple[str, Any]]:
        """The weights in float32, which holds each of the usual types exactly."""
        import gguf
        import numpy as np
        from safetensors import SafetensorError, deserialize

        whole = self._folder / _WEIGHTS_FILE
        for path in [whole] if whole.is_file() else sorted(self._folder.glob("model-*-of-*.safetensors")):
            try:
                stored = dict(deserialize(path.read_bytes()))
            except SafetensorError as error:
                raise ConfigError(f"Cannot read {path}: {error}. Restore the file.") from error
            for name in sorted(stored):
                tensor = stored.pop(name)
                if tensor["dtype"] not in ("F32", "F16", "BF16"):
                    raise self._refusal(f"its tensor {name!r} is of type {tensor['dtype']}")
                kind = gguf.GGMLQuantizationType[tensor["dtype"]]
                yield (
                    name,
                    gguf.dequantize(np.frombuffer(tensor["data"], np.uint8), kind).reshape(tensor["shape"]),
                )

    def _refusal(self, reason: str) -> ConfigError:
        return ConfigError(
            f"Cannot export the model in {self._folder}: {reason}. Export its tokenizer.json for the "
            "vocabulary alone, or use llama.cpp's converter as docs/runtimes.md shows."
        )
