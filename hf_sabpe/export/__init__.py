"""Writing a tokenizer for tiktoken or llama.cpp, or as a list of merges."""

from hf_sabpe.export._formats import EXPORT_FORMATS, export_tokenizer, to_tiktoken
