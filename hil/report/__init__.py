"""Figures, and the HTML page that holds them."""

from hil._callable import make_callable

make_callable(__name__)
