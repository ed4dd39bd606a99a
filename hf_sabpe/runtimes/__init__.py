"""Whether other runtimes give a tokenizer's ids, and the files of those that need only the tokenizer."""

from hf_sabpe.runtimes._llama_cpp import llama_cpp_fit
from hf_sabpe.runtimes._merges import MERGES_FILES, merges_fit, write_merges
from hf_sabpe.runtimes._structure import Fit, InexactError, Structure
from hf_sabpe.runtimes._tiktoken import encoding_arguments, settings_path, tiktoken_fit, write_tiktoken
