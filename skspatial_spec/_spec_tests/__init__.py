"""Specification tests: one base class; each test is its statistic and its null law."""
