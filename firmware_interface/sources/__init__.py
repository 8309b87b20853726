"""The devices that samples, pulses and sentences are read from."""
