"""A simulated converter and GPS receiver, behind the interfaces of the real ones."""
