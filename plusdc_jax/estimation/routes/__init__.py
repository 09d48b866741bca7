"""The two ways to a maximum, on the host and on the device, and the choice between them."""
