"""Declarations of variables, components and problems."""
