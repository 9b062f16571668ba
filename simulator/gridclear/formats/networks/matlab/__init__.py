"""The fields of the struct that a MATLAB case file returns. No code of the file's is ever run."""

from gridclear.formats.networks.matlab.binary import read_struct
from gridclear.formats.networks.matlab.literals import Field
from gridclear.formats.networks.matlab.statements import read_fields

__all__ = ["Field", "read_fields", "read_struct"]
