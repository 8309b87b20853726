"""Who may use the broker: the fleet's certificate authority, and Mosquitto's configuration."""
