"""Random draws that depend on a seed and on content, never on order."""

from hashlib import blake2b

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hf_sabpe.corpus._arrow_buffers import text_bytes
from hf_sabpe.corpus._source import Rows


def text_digests(text: pa.Array) -> list[bytes]:
    return [blake2b(document, digest_size=16).digest() for document in text_bytes(text)]


def draw(seed: int, key: str) -> float:
    """A number in [0, 1), the same on every machine."""
    digest = blake2b(f"{seed}\0{key}".encode(), digest_size=8).digest()
    return (int.from_bytes(digest, "big") >> 11) / (1 << 53)


def document_draws(rows: Rows, digests: list[bytes], seed: int) -> NDArray[np.float64]:
    labels = [rows.labels[role].to_list() for role in ("repo", "language") if role in rows.labels]
    keys = zip(map(bytes.hex, digests), *labels, strict=True)
    return np.array([draw(seed, "\0".join(key)) for key in keys])
