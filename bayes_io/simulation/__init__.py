"""The inner level of a nested simulation: running the simulator on every draw of the inputs."""
