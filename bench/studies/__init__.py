"""The published experiments, repeated beside their published figures."""
