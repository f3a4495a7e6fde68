"""Runs on disk: trials, IQ recordings, summaries and export."""
