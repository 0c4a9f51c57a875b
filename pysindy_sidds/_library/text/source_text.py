"""Turn the text of a formula into Python's syntax tree, and point at mistakes in it.

`parse.py` walks the tree. This module keeps the link from a node back to the column that the user
typed, so that every message can show the place.
"""

from __future__ import annotations

import ast
import keyword
import re

import numpy as np

from .allowed_functions import FUNCTIONS

# A text may have this many characters and levels of nesting. These limits bound the time and the
# recursion that SymPy needs for it.
LONGEST_TEXT = 2000
DEEPEST_NESTING = 20
# A message quotes this many characters before and after a mistake, to stay on one line.
QUOTED_BEFORE = 60
QUOTED_AFTER = 40


class SourceText:
    """This is the text of one formula. `where` names it at the start of each message."""

    def __init__(self, text: str, where: str) -> None:
        self._text = re.sub(r"\s", " ", text).strip()
        self._where = where
        # Python would read ^ with the wrong precedence.
        self._python = self._text.replace("^", "**")

    def build_tree(self) -> ast.expr:
        """Return the syntax tree of the text, or raise if it cannot be arithmetic."""
        if len(self._text) > LONGEST_TEXT:
            problem = f"is longer than {LONGEST_TEXT} characters. Split it into several terms"
            raise self.make_error(problem, LONGEST_TEXT)
        if stray := re.search(r"[^\w +\-*/^().,]", self._text):
            raise self.make_grammar_error(f"has the character {stray[0]!r}.", stray.start())
        for word in re.finditer(r"[^\W\d]\w*", self._text):
            if keyword.iskeyword(word[0]):
                problem = f"has {word[0]!r}, which Python reserves. If it is a name, use another"
                raise self.make_error(problem, word.start())
        try:
            return ast.parse(self._python, mode="eval").body
        except SyntaxError as error:
            column = self._find_column(error.offset - 1) if error.offset else len(self._text)
            problem = "is not arithmetic. Check the brackets, and write each product with *"
            raise self.make_error(problem if self._text else "is empty", column) from None
        except (RecursionError, MemoryError):
            raise self.make_error(f"is nested more than {DEEPEST_NESTING} deep", 0) from None

    def make_error(self, problem: str, place: ast.expr | int) -> ValueError:
        """Return an error that states the `problem`, and quotes the text with a pointer under it.

        The `place` is a node of the tree, or a column of the text, counted from 0.
        """
        if isinstance(place, int):
            column = place
        else:
            before = self._python.encode()[: place.col_offset].decode()  # A node counts in bytes.
            column = self._find_column(len(before))
        first = max(column - QUOTED_BEFORE, 0)
        quoted = self._text[first : column + QUOTED_AFTER].encode(errors="replace").decode()
        pointer = " " * (column - first) + "^"
        return ValueError(
            f"{self._where} {problem}. See column {column + 1}:\n    {quoted}\n    {pointer}"
        )

    def make_grammar_error(self, problem: str, place: ast.expr | int) -> ValueError:
        """Return the error of `make_error`, with a list of what a formula may hold."""
        allowed = f"numbers, declared names, + - * / ** ^ and {', '.join(FUNCTIONS)}"
        return self.make_error(f"{problem} Only {allowed} are allowed", place)

    def _find_column(self, offset: int) -> int:
        """Return the column of the text for an `offset` into Python's form, where ^ is **."""
        ends = np.cumsum([2 if character == "^" else 1 for character in self._text])
        return int(np.searchsorted(ends, offset, side="right"))
