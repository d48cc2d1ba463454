"""Readers and writers of files. Each validates its input once, as it reads."""
