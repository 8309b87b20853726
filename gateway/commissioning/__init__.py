"""Setting a gateway up: its first configuration file, and the check of its installation."""
