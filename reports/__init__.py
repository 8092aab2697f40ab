"""Frames in; CSV, HTML and figures out. Nothing here computes a result."""

from reports.output import write_report

__all__ = ["write_report"]
