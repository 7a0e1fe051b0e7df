"""Split the lines of like files straight into numbers, where the full reader would agree."""

import csv
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from alpha_plugin.reading.convert import MARK_COLUMNS
from alpha_plugin.reading.formats.delimited import count_lines, is_splittable, split_lines
from alpha_plugin.reading.numbers import SEPARATORS, Decimal, decimal_evidence, parse_usual


class Splitter:
    """For files that write numbers as `data` does. `numbers` are those columns' positions."""

    def __init__(
        self,
        data: bytes,
        start: int,
        delimiter: str,
        width: int,
        numbers: Sequence[int],
        decimal: Decimal | None,
    ) -> None:
        self._delimiter, self._width, self._numbers = delimiter, width, numbers
        self._is_told = decimal is not None
        first = self._first_row(data, start)
        has_commas = decimal_evidence(first.values()) == {","}
        self._mark: Decimal = decimal or ("," if has_commas else ".")
        self._grouped = [at for at, cell in first.items() if SEPARATORS[self._mark] in cell]

    def split(self, data: bytes, start: int) -> Any:
        """An Arrow table, or None unless every line from `start` on is one whole row."""
        if not is_splittable(data, start, self._delimiter):
            return None
        body = memoryview(data)[start:]
        if list(self._numbers) == list(range(1, self._width)) and data.find(b"$", start) >= 0:
            body = _without_dollars(body, self._delimiter)
        for as_text in (self._grouped, self._numbers):
            # Where 1.234 or 1,234 may read either way, no file takes its neighbour's word for it.
            is_in_doubt = as_text or self._mark == "," or self._delimiter == ";"
            if is_in_doubt and not self._shows_mark(data, start):
                return None
            if (cells := self._typed(body, as_text)) is not None:
                return cells if len(cells) == count_lines(body) else None
        return None

    def _typed(self, body: memoryview, as_text: Sequence[int]) -> Any:
        """Arrow cannot read 1,234.5 or N/A, so the columns `as_text` become numbers afterwards."""
        direct = set(self._numbers) - set(as_text)
        types = [pa.float64() if at in direct else pa.large_string() for at in range(self._width)]
        if (cells := split_lines(body, self._delimiter, types, self._mark)) is None:
            return None
        for at in as_text:
            values = parse_usual(cells[at], self._mark)
            if values is None or np.isnan(values[:1]).all():  # a sparse column may pass for text
                return None
            cells = cells.set_column(at, str(at), pa.array(values))
        return cells

    def _shows_mark(self, data: bytes, start: int) -> bool:
        if self._is_told:
            return True
        return decimal_evidence(self._first_row(data, start).values()) == {self._mark}

    def _first_row(self, data: bytes, start: int) -> dict[int, str]:
        """Cells that the full reader always weighs when it looks for the decimal mark."""
        line = data[start : data.find(b"\n", start) + 1].decode()
        try:
            row = next(csv.reader([line], delimiter=self._delimiter))
        except csv.Error:
            return {}
        return {at: row[at] for at in self._numbers[:MARK_COLUMNS] if at < len(row)}


def _without_dollars(body: memoryview, delimiter: str) -> memoryview:
    """As it is, unless every $ stands at the start of a number."""
    codes = np.frombuffer(body, dtype=np.uint8)
    at = np.flatnonzero(codes == ord("$"))
    before, after = codes.take(at - 1, mode="clip"), codes.take(at + 1, mode="clip")
    leads = (before == ord(delimiter)) | (before == ord(" "))
    is_price = leads & (after >= ord("0")) & (after <= ord("9"))
    return memoryview(bytes(body).translate(None, b"$")) if is_price.all() else body
