"""Tests of the manual, the docstrings, the packaging, the layers and earlier releases."""
