"""For tools that still run setup.py; the metadata stands in pyproject.toml."""

from setuptools import setup

setup()
