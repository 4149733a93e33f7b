"""From values as they were measured to values that can be compared. Start at `driver.py`."""
