"""Leaving rows out, each for the first reason that applies."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from hf_sabpe.corpus._arrow import Mask, distinct
from hf_sabpe.corpus._contract import Fault, Rows, Tally


class Sieve:
    def __init__(self, rows: Rows, tally: Tally) -> None:
        self.rows, self.labels, self.tally, self.options = rows, rows.labels, tally, tally.options
        self.kept = np.ones(len(rows), np.bool_)

    def drop(self, mask: Mask, reason: str) -> None:
        self.tally.leave_out(reason, int(np.count_nonzero(mask & self.kept)))
        self.kept &= ~mask

    def drop_as(self, reasons: pa.Array) -> None:
        """Drop each row that has a reason."""
        values, codes = distinct(reasons)
        for code, reason in enumerate(values):
            if reason:
                self.drop(codes == code, reason)

    def reject(self, mask: Mask, fault: Callable[[int], Fault], place: str | None = None) -> None:
        if bad := np.flatnonzero(mask & self.kept).tolist():
            # Finding a row's line can take a second reading of its block.
            place = "" if self.options.skip_bad_rows else place or self.rows.place(bad[0])
            self.tally.reject(place, fault(bad[0]), len(bad))
            self.kept &= ~mask

    def kept_rows(self) -> Rows:
        return self.rows.select(np.flatnonzero(self.kept))
