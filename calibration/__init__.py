"""From ADC counts and e-field to volts and amps."""
