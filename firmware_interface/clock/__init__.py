"""From pulses and sentences to the UTC of every sample. Nothing here does I/O."""
