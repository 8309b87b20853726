"""Devices, GPS time and the microcontroller firmware."""
