"""From a bare machine to a running service, in one command at each end.

`centre` sets up Mosquitto, the certificate authority, the locator and an update repository.
`bundle` then makes one file for a named gateway, with the `wheelhouse`'s wheels for its Pi. On the
Pi, that file's `first_install` unpacks the software, and runs `gateway_setup` with it.
"""
