"""Random draws that depend on a seed and on content, never on order or on the machine."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hf_sabpe import _core
from hf_sabpe.corpus._arrow import label_array
from hf_sabpe.corpus._contract import Rows


def text_digests(text: pa.Array) -> pa.Array:
    return pa.array(_core.text_digests(text))


def draws(columns: Sequence[pa.Array], *salt: object) -> NDArray[np.float64]:
    """Draw a number in [0, 1) for each row."""
    return np.frombuffer(_core.draws("\0".join(map(str, salt)), columns), np.float64)


def document_draws(rows: Rows, digests: pa.Array, seed: int) -> NDArray[np.float64]:
    return draws(
        [digests, *(rows.labels[role] for role in ("repo", "language") if role in rows.labels)], seed
    )


def shuffled(names: Sequence[str], *salt: object) -> list[str]:
    return [names[at] for at in np.argsort(draws([label_array(names)], *salt), kind="stable")]
