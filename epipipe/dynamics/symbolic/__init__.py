"""Equations as written, and closed forms derived from them."""
