"""Classification rules, and estimates of their error."""
