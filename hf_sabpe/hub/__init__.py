"""Loading, saving and publishing tokenizers in the layout that `AutoTokenizer` reads."""

from hf_sabpe.hub._load import load_tokenizer, tokenizer_like
from hf_sabpe.hub._publish import push_to_hub, save_pretrained, to_transformers

__all__ = ["load_tokenizer", "push_to_hub", "save_pretrained", "to_transformers", "tokenizer_like"]
