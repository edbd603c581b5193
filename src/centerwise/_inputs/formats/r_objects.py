"""R's serialized objects as a passive tree.

Only the parser of `rdata` is used, never its conversion, which calls a constructor for each class
that a file names. Functions and environments stay inert nodes. The parser trusts the lengths that a
file declares, so the subclasses here check them first.
"""

import io
import re
import struct
from functools import lru_cache
from typing import Any

from rdata.parser import RData, RObject, RObjectType
from rdata.parser._ascii import ParserASCII
from rdata.parser._binary import ParserBinary
from rdata.parser._parser import Parser, parse_r_object_info
from rdata.parser._xdr import ParserXDR

from centerwise._runtime.memory import require_memory

_START = re.compile(rb"(RD[XAB][23]\r?\n)?([XAB])\r?\n")
# A data frame has a few parts for each column. Millions of them would take minutes to parse.
_MOST_PARTS = 1_000_000
_BYTES_PER_ITEM, _CHECK_EVERY = 400, 200_000
_STRING_HEAD = struct.Struct(">ii")
_string_info = lru_cache(maxsize=64)(parse_r_object_info)
_TOO_MANY_PARTS = "it holds too many separate objects"


class _Guarded(Parser):
    size: int
    label: str
    _items = 0

    def _parse_length(self) -> int:
        length = self.parse_int()
        if not 0 <= length <= self.size:
            raise ValueError("a vector is declared longer than the file")
        return length

    def _count_item(self) -> None:
        self._items += 1
        if self._items % _CHECK_EVERY == 0:
            self._require(2 * _CHECK_EVERY * _BYTES_PER_ITEM)

    def _require(self, size: float) -> None:
        require_memory(size, f"Reading {self.label}", "Save only the columns that are needed.")

    def _parse_array(self, dtype: Any) -> Any:
        return self._parse_array_values(dtype, self._parse_length())

    def _parse_vector_value(self, reference_list: Any, bytecode_rep_list: Any = None) -> list[RObject]:
        length = self._parse_length()
        self._require(_BYTES_PER_ITEM * length)
        return [self.parse_R_object(reference_list, bytecode_rep_list) for _ in range(length)]

    def _parse_bytecode(self, reference_list: Any, bytecode_rep_list: Any = None) -> Any:
        if bytecode_rep_list is None:
            length = self._parse_length()
            self._require(8 * length)
            bytecode_rep_list = [None] * length
        return super()._parse_bytecode(reference_list, bytecode_rep_list)


class _Text(_Guarded, ParserASCII):
    pass


class _Native(_Guarded, ParserBinary):
    pass


class _Portable(_Guarded, ParserXDR):
    """The layout that R writes by default."""

    file: io.BytesIO
    _parts = 0

    def parse_int(self) -> int:
        self._parts += 1
        if self._parts > _MOST_PARTS:
            raise ValueError(_TOO_MANY_PARTS)
        number: int = struct.unpack(">i", self.file.read(4))[0]
        return number

    def _parse_vector_value(self, reference_list: Any, bytecode_rep_list: Any = None) -> list[RObject]:
        length = self._parse_length()
        ahead = self.file.read(4)
        self.file.seek(-len(ahead), io.SEEK_CUR)
        if length and ahead[3:] == bytes([RObjectType.CHAR.value]):
            return self._parse_strings(length)
        if length > _MOST_PARTS:
            raise ValueError(_TOO_MANY_PARTS)
        return [self.parse_R_object(reference_list, bytecode_rep_list) for _ in range(length)]

    def _parse_strings(self, length: int) -> list[RObject]:
        """Equal strings share one node: a node for each cell would take 400 bytes and far longer."""
        self._require(100 * length)
        nodes: dict[tuple[int, bytes | None], RObject] = {}
        strings = []
        for _ in range(length):
            flags, size = _STRING_HEAD.unpack(self.file.read(8))
            key = flags, None if size == -1 else self.file.read(size)
            if key not in nodes:
                self._count_item()
                nodes[key] = RObject(_string_info(flags), key[1], None)
            strings.append(nodes[key])
        return strings


def parse(data: bytes, label: str) -> tuple[RData, bool]:
    """The tree, and whether it is a workspace of named objects."""
    start = _START.match(data)
    if start is None:
        raise ValueError("its header is not R's")
    layouts: dict[bytes, type[_Portable | _Text | _Native]] = {b"X": _Portable, b"A": _Text, b"B": _Native}
    # Compact vectors stay packed until a column is wanted and its length has been checked.
    parser = layouts[start[2]](
        memoryview(data)[start.end() :], expand_altrep=False, altrep_constructor_dict={}
    )
    parser.size, parser.label = len(data), label
    try:
        tree = parser.parse_all()
        parser.check_complete()
    except RecursionError:
        raise ValueError("its objects are nested too deeply, or are too many") from None
    except MemoryError:
        raise ValueError("it does not fit in memory") from None
    except (struct.error, IndexError, AssertionError):
        raise ValueError("its content does not end where it should") from None
    return tree, start[1] is not None


def symbol(node: RObject) -> RObject:
    """The string that a symbol, or a reference to one, stands for."""
    name: RObject = (node.referenced_object or node).value
    return name


def entries(node: RObject | None) -> list[tuple[RObject, RObject]]:
    """The names and values of a pairlist."""
    found = []
    while node is not None and node.info.type is RObjectType.LIST:
        if node.tag is not None:
            found.append((symbol(node.tag), node.value[0]))
        node = node.value[1]
    return found


def attributes(node: RObject) -> dict[str, RObject]:
    listed = node.value[2] if node.info.type is RObjectType.ALTREP else node.attributes
    return {name.value.decode(errors="replace"): value for name, value in entries(listed)}
