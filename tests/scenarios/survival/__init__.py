"""The fault test that docs/reliability.md describes."""

from .trial import Plan, Trial

__all__ = ["Plan", "Trial"]
