"""The one setting that trades speed against wrong events, from 0 (quickest) to 1."""

DEFAULT_CAUTION = 0.5
