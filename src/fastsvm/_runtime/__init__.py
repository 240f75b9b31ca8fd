"""Threads, memory limits and progress. Nothing here knows of statistics."""
