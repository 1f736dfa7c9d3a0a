"""An argument parser that prints on one rank only, and suggests the word that was meant."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from parmesh.cli.flags import require_one_output
from parmesh.errors import OptionError, suggestion
from parmesh.parallel.launch import speaks


class Parser(argparse.ArgumentParser):
    """A parser that raises `OptionError` where argparse would exit. Nothing is collective."""

    def read_command(self, words: Sequence[str]) -> argparse.Namespace:
        """Parse a whole command line. Each command sets its own parser as the default `parser`."""
        arguments, unknown = self.parse_known_args(words)
        if unknown:
            arguments.parser._refuse(unknown)
        require_one_output(arguments.parser, arguments)
        return arguments

    def parse_known_args(  # type: ignore[override]
        self, args: Any = None, namespace: Any = None
    ) -> tuple[argparse.Namespace, list[str]]:
        try:
            return super().parse_known_args(args, namespace)
        except OptionError as error:
            # A flag that is said to be missing may only be mistyped.
            unknown = [word for word in args if self._hint(word)]
            if unknown and "required" in str(error) and f"`{self.prog} --help`" in str(error):
                self._refuse(unknown)
            raise

    def _refuse(self, unknown: Sequence[str]) -> NoReturn:
        """Raise for words that are no arguments, and name the flag nearest to the first."""
        hint = next(filter(None, map(self._hint, unknown)), "")
        self.error(f"unrecognized arguments: {' '.join(unknown)}{hint}")

    def _hint(self, word: str) -> str:
        flag, known = word.partition("=")[0], self._option_string_actions
        if not flag.startswith("-") or flag in known:
            return ""
        longer = [each for each in known if each.startswith(f"--{flag.lstrip('-')}")]
        return suggestion(longer[0] if len(longer) == 1 else flag, known)

    def error(self, message: str) -> NoReturn:
        raise OptionError(f"{message}; see `{self.prog} --help`")

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        try:
            super()._check_value(action, value)
        except argparse.ArgumentError as error:
            error.message += suggestion(value, map(str, action.choices or ()))
            raise

    def _print_message(self, message: str, file: Any = None) -> None:
        if speaks():
            super()._print_message(message, file)
