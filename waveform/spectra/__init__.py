"""Filter design, the sliding DFT, and fits of damped sinusoids."""
