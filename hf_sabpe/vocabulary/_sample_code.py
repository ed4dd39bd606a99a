"""How safe prompts are for a tokenizer, when there is no corpus to measure on."""

import numpy as np
from tokenizers import Tokenizer

from hf_sabpe.vocabulary._line_breaks import prompt_ends
from hf_sabpe.vocabulary._view import encode_texts, plain_copy

_PYTHON = """\
import json
from pathlib import Path


class Settings:
    def __init__(self, path, retries=3):
        self.path = Path(path)
        self.values = {}

    def load(self):
        if not self.path.exists():
            return None
        for line in self.path.read_text().splitlines():
            # One setting stands on each line.
            name, value = line.split("=", 1)
            self.values[name] = json.loads(value)
        return self.values
"""
_JAVASCRIPT = """\
const cache = new Map();

export async function fetchUser(id) {
  if (cache.has(id)) {
    return cache.get(id);
  }
  const response = await fetch(`/users/${id}`, {
    method: "GET",
    retries: 2,
  });
  // Only a good answer is kept
  cache.set(id, await response.json());
  return cache.get(id);
}
"""
_GO = """\
package main

import "fmt"

func total(prices []int) (int, error) {
\tsum := 0
\tfor _, price := range prices {
\t\tif price < 0 {
\t\t\treturn 0, fmt.Errorf("bad price %d", price)
\t\t}
\t\tsum += price
\t}
\treturn sum, nil
}
"""
SAMPLE_CODE = (_PYTHON, _JAVASCRIPT, _GO)


def safe_in_sample_code(tokenizer: Tokenizer, kind: str) -> float:
    """Return the share of safe prompts among those that end at a `kind` of `PromptEnds`."""
    plain, safe = plain_copy(tokenizer), []
    for text in SAMPLE_CODE:
        ends = np.flatnonzero(getattr(prompt_ends(text.encode(), [0, len(text)]), kind)) + 1
        whole, *prompts = encode_texts(plain, [text, *(text[:end] for end in ends)])
        safe += [whole[: len(ids)] == ids for ids in prompts]
    return sum(safe) / len(safe)
