"""Numbers that tables commonly hold in place of a missing value."""

CODES = (-99, -999, -9999, -99999, -999999, -9999999, -32768, -32767, 999, 9999, 99999, 999999)
