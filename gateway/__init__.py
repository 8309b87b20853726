"""The service beside the sensor: it turns blocks into findings and delivers them."""
