"""All records of a case: which are finished, which rank takes the next, and what it is given."""

from .inputs import checksum_of
from .run import Catalogue

__all__ = ["Catalogue", "checksum_of"]
