"""The one setting that trades speed against wrong events, from 0 (quickest) to 1."""

from emgd.models.errors import ModelError

DEFAULT_CAUTION = 0.5


def check_caution(caution: float) -> None:
    if not 0 <= caution <= 1:
        raise ModelError(f"`caution` is {caution:g}. Give a value from 0 (quick) to 1 (careful)")
