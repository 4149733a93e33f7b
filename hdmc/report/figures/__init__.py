"""The plots. Each is a function from numbers and labels to SVG text."""
