"""What leaves the truck: MQTT and Prometheus metrics, from a process of its own."""
