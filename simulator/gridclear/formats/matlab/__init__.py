"""The fields of the struct that a MATLAB case file returns. No code of the file's is ever run."""

from gridclear.formats.matlab.binary import read_struct
from gridclear.formats.matlab.literals import Field
from gridclear.formats.matlab.statements import read_fields

__all__ = ["Field", "read_fields", "read_struct"]
