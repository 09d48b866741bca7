"""The machine: safe writes, threads and devices, and the settings that JAX runs under."""
