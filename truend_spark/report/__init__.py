"""A result for people: its facts in words, its figures and its pages."""
