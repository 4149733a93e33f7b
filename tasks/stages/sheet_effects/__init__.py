"""Stage `sheet_effects`: catch the design that was not stated."""
