"""Lissajous images, the networks that classify them, and their training."""
