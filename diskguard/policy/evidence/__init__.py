"""Weighs what the kernel says of each disk: its failed requests, and its speed beside its partners."""
