"""Distributions from published summaries and experts' judgements."""
