"""The languages in which obewatch speaks to people. To other programs it speaks English."""

from typing import Literal, NamedTuple, get_args

Language = Literal["en", "ko"]
LANGUAGES: tuple[Language, ...] = get_args(Language)


class Label(NamedTuple):
    """A few words in every language, kept beside what they name. They feed the catalogue."""

    en: str
    ko: str
