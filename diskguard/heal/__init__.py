"""Proves which copy of a file is right, and writes it back. Only `writing` changes a user's file."""
