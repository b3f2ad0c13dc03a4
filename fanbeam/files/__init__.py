"""Readers and writers of files, which know nothing of scanners."""
