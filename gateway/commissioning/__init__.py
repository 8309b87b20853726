"""Setting a gateway up, and checking its installation.

`template` writes the first configuration file. `doctor` then checks the installation: it takes a
few seconds of samples with `capture`, has `signal_checks` test the sensors and their wiring, and
goes on to the model and the broker.
"""
