"""A small SVG library that knows nothing of a run: a canvas, axes, colours and heat maps.

It draws a whole report in less time than a general plotting library takes to import.
"""
